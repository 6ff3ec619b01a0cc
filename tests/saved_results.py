"""A result of each class. Run this file to write them for a new format version."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from helpers import model, simulate

import meboost_sm as meboost

FORMULA = "y ~ center(a) + b + bs(c, df=4) + C(g, Sum) + np.abs(d) + b:e"
SAVED_WHOLE = (
    "fit", "split", "debiased", "external", "some_terms", "curve", "pooled_debiased", "two_phase",
    "rates",
)  # fmt: skip


def every_kind(m):
    lasso = m.fit_regularized(method="lasso", cv=3)
    return {
        "fit": m.fit(cv=3),
        "path": m.fit_path(n_steps=60),
        "corrected": m.fit_corrected(),
        "split": m.fit_split(cv=3),
        "lasso": lasso,
        "lasso_path": lasso.path,
        "sensitivity": m.sensitivity([0, 1], tau=[0.5, 1], cv=3, n_jobs=1),
        "stability": m.stability(n_resamples=4, cv=3, n_jobs=1),
    }


def later_kinds(data):
    """What format 2 added. They are built from the same rows, so that new.csv serves them."""
    data = data.assign(marker=data.a[:70] + data.d / 2, site=np.arange(120) // 4, died=data.y > 0)
    survey = {"groups": "site", "survey_strata": data.site // 5, "weights": "days"}
    m = model(data, "y ~ a + b + g", "poisson", validation={"a": "marker + c"}, delta={}, **survey)
    outside = model(data, "y ~ a + b", validation={"a": "marker"}, validation_data=data, delta={})
    cox = meboost.from_formula(
        "days ~ a + b",
        data,
        family="cox",
        status="died",
        strata="g",
        ties="efron",
        delta={"a": 0.1},
    )
    return {
        "debiased": m.fit_debiased(cv=3),
        "calibrated": m.fit_corrected(method="regression_calibration"),
        "external": outside.fit(cv=3),
        "pooled": meboost.pool(
            model(data.assign(c=data.c + k * data.a), "y ~ a + c").fit_corrected() for k in (0, 0.1)
        ),
        "cox": cox.fit_corrected(cov_type="HC3"),
    }


def newest_kinds(data):
    """What format 3 added."""
    m = model(data, "y ~ a + b + g", "poisson", exposure="days")
    debiased = m.fit_debiased(terms=["a", "g"], cv=3, tau=[0.5, 1], step=0.02, n_jobs=1)
    curved = model(
        data.assign(y=np.log1p(data.y)),
        "y ~ rcs(a, 3) + b + g",
        misclassification={"g": pd.DataFrame(0.04 + 0.88 * np.eye(3), list("uvw"), list("uvw"))},
    )
    imputations = [data.assign(c=data.c + k * data.a) for k in (0, 0.1)]
    return {
        "some_terms": debiased,
        "curve": curved.fit_corrected(),
        "naive": m.fit_corrected().naive,
        "scaled": m.fit_corrected().sensitivity([0, 1, 10]),
        "pooled_debiased": meboost.pool(
            model(one, "y ~ a + c + g").fit_debiased(cv=3, n_jobs=1) for one in imputations
        ),
    }


def validation_kinds(data):
    """What format 4 added for validation studies. Their rows are repeated, to be enough."""
    data = pd.concat([data] * 4, ignore_index=True)
    rng = np.random.default_rng(0)
    is_validated = rng.random(480) < np.where(data.g == "u", 0.7, 0.4)
    reported = data.assign(y=data.y + rng.poisson(0.5, 480), chart=data.y.where(is_validated))
    design = {"validation": {"y": "chart"}, "validation_sampling": ["g"], "delta": {"b": 0.05}}
    recorded = data.g.where(rng.random(480) < 0.85, rng.choice(list("uvw"), 480))
    miscoded = data.assign(g=recorded, true_g=data.g[:240])
    rates = {"validation": {"g": "true_g + c"}, "delta": {}}
    return {
        "two_phase": model(reported, "y ~ a + b", "poisson", **design).fit_corrected(),
        "rates": model(miscoded, "y ~ g + c", "poisson", **rates).fit_corrected(),
    }


def training_data():
    data = simulate("poisson", n=120).assign(g=list("uvw") * 40, days=np.linspace(1, 2, 120))
    return data.set_axis([f"person {k}" for k in range(120)])


def rich_model(data):
    options = {"reliability": {"a": 0.9}, "delta": {"b": 0.05}, "exposure": "days", "keep": "g"}
    return model(data, FORMULA, "poisson", **options)


def shown_by(results, new):
    """What must survive saving."""
    shown = {"class": type(results).__name__, "params": results.params.to_numpy().tolist()}
    if hasattr(results, "predict"):
        for covariates in ("true", "measured"):
            shown[covariates] = results.predict(new, covariates=covariates).tolist()
    if hasattr(results, "bse"):
        shown["bse"] = results.bse.tolist()
    if hasattr(results, "qvalues"):
        shown["qvalues"] = results.qvalues.tolist()
    if hasattr(results, "baseline_cumulative_hazard"):
        shown["survival"] = results.predict_survival(new, [1.5]).to_numpy().tolist()
    return shown


def reported_by(results):
    """What must survive too, from format 3 on: the naive analysis, units and other scales."""
    reported = {}
    has_data = results.model.exog is not None
    if isinstance(results, meboost.EffectSensitivityResults):
        frame = results.summary_frame(per="iqr")
        reported["limits"] = frame[["lower", "upper", "reliability"]].to_numpy().tolist()
    if hasattr(results, "bse"):
        reported["per"] = results.summary_frame(per="iqr")["coef"].tolist()
        reported["naive"] = results.naive.conf_int().to_numpy().tolist()
    if has_data and hasattr(results, "sensitivity"):
        reported["scaled"] = results.sensitivity([0.5]).params[0.5].tolist()
    return reported


if __name__ == "__main__":
    folder, data = Path(sys.argv[1]), training_data()
    folder.mkdir(parents=True)
    data.head(5).to_csv(folder / "new.csv", index=False)
    results = every_kind(rich_model(data)) | later_kinds(data) | newest_kinds(data)
    results |= validation_kinds(data)
    for kind, item in results.items():
        item.save(folder / f"{kind}.meboost", remove_data=kind not in SAVED_WHOLE)
    (folder / "fit.pickle").write_bytes(pickle.dumps(results["fit"], protocol=4))
    shown = {kind: shown_by(item, data.head(5)) for kind, item in results.items()}
    shown["refit"] = shown_by(results["fit"].refit(), data.head(5))
    (folder / "expected.json").write_text(json.dumps(shown))
    reported = {kind: reported_by(meboost.load(folder / f"{kind}.meboost")) for kind in results}
    (folder / "reported.json").write_text(json.dumps(reported))
