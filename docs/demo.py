"""The README's example, with a table in place of each plot."""

import meboost_sm as meboost

study = meboost.datasets.simulate_box_lunch()
print(f"Data {study.description}.\n")
model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
res = model.fit()
print(res.summary(), end="\n\n")
print(res.debias().summary(exp=True))
