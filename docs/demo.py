"""The main job, on simulated data that resemble the Box Lunch Study."""

import meboost_sm as meboost

study = meboost.datasets.simulate_box_lunch()
print(f"Data {study.description}.\n")
model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
print(model.fit_debiased().summary())
