"""Record a set of fits, to show that a change of the code changes no result.

    python benchmarks/record.py write before.npz [pattern]
    python benchmarks/record.py check before.npz [pattern]

The data are simulated. `pattern` is a regular expression that chooses fits by name.
"""

import re
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import meboost_sm as meboost

TOLERANCE = 1e-10
FAMILIES = ("gaussian", "poisson", "gamma", "wald", "binomial", "cox")


def simulate(family, n_rows, n_columns):
    """Return a study in which x0 is skewed, and x0 and x1 have error."""
    rng = np.random.default_rng(n_rows)
    true = rng.standard_normal((n_rows, n_columns)) + 0.5 * rng.standard_normal((n_rows, 1))
    true[:, 0] = np.exp(0.5 * true[:, 0])
    eta = 0.4 * true[:, 0] - 0.3 * true[:, 1] + 0.3 * true[:, 2]
    responses = {
        "gaussian": eta + rng.standard_normal(n_rows),
        "poisson": rng.poisson(np.exp(eta)),
        "gamma": rng.gamma(4, np.exp(eta) / 4),
        "wald": rng.wald(np.exp(eta), 20),
        "binomial": rng.binomial(1, expit(eta)),
        "cox": rng.exponential(np.exp(-eta)).round(2) + 0.01,
    }
    smoker = 1 * (true[:, 2] > 0.3)
    data = pd.DataFrame(true).add_prefix("x")
    return data.assign(
        y=responses[family],
        x0=true[:, 0] + rng.normal(0, 0.3, n_rows),
        x1=true[:, 1] + rng.normal(0, 0.5, n_rows),
        again=true[:, 1] + rng.normal(0, 0.5, n_rows),
        marker=pd.Series(true[: n_rows // 2, 1]),
        sd=rng.uniform(0.3, 0.6, n_rows),
        level=rng.choice(list("abc"), n_rows),
        cluster=rng.integers(0, 40, n_rows),
        weight=rng.uniform(0.5, 2, n_rows),
        died=rng.binomial(1, 0.8, n_rows),
        copies=rng.integers(1, 4, n_rows),
        smoker=smoker ^ (rng.random(n_rows) < 0.1),
        cotinine=pd.Series(smoker[: n_rows // 2]),
        gappy=np.where(rng.random(n_rows) < 0.15, np.nan, true[:, 2] + true[:, 1] ** 2),
        start=np.minimum(responses["cox"] / 2, 0.1 * rng.integers(0, 2, n_rows)),
        site=rng.integers(0, 3, n_rows),
    )


def build(family, n_rows, n_columns, more="level", **options):
    terms = " + ".join(f"x{k}" for k in range(n_columns))
    if family == "cox":
        options["status"] = "died"
    data = simulate(family, n_rows, n_columns)
    return meboost.from_formula(f"y ~ {terms} + {more}", data, family=family, **options)


DELTA = {"x0": 0.09, "x1": 0.25}
RATES = {"smoker": {"sensitivity": 0.9, "specificity": 0.9}}
COUNTS = {"smoker": pd.DataFrame([[180, 20], [11, 89]])}
MULTIPLICATIVE = {"delta": {"x0": 0.02}, "error": "multiplicative"}
NEW_ROWS = simulate("cox", 2, 40).assign(level="a")
OUTSIDE = simulate("gaussian", 350, 5)
# Each is fitted in a linear, a logistic and a Cox model.
OPTIONS = {
    "reliability": {"reliability": {"x1": 0.8}},
    "error_sd": {"error_sd": {"x1": "sd"}},
    "replicates": {"replicates": {"x1": ["x1", "again"]}},
    "validation": {"validation": {"x1": "marker"}},
    "external validation": {"validation": {"x1": "marker + x3"}, "validation_data": OUTSIDE},
    "clusters": {"delta": DELTA, "groups": "cluster", "weights": "weight", "keep": ["x1"]},
    "survey": {"delta": DELTA, "groups": "cluster", "weights": "weight", "survey_strata": "site"},
    "frequencies": {"reliability": {"x1": 0.8}, "freq_weights": "copies"},
    "interaction": {"delta": DELTA, "more": "x1:level"},
    "contradicted": {"delta": {"x1": 0.25, "again": 0.9}, "more": "again"},
    "spline": {"delta": {"x1": 0.25}, "more": "rcs(x1, 3) - x1"},
    "validated spline": {"validation": {"x1": "marker"}, "more": "rcs(x1, 3) - x1"},
    "quartiles": {"delta": {"x1": 0.25}, "more": "quantile_groups(x1, 4) - x1"},
    "stated rates": {"misclassification": RATES, "more": "smoker"},
    "counted rates": {"misclassification": COUNTS, "delta": DELTA, "more": "smoker"},
    "validated category": {"validation": {"smoker": "cotinine", "x1": "marker"}, "more": "smoker"},
    "external category": {
        "validation": {"smoker": "cotinine"}, "validation_data": OUTSIDE, "more": "smoker",
    },
    "rates by a covariate": {"validation": {"smoker": "cotinine + x3"}, "more": "smoker"},
    "two phases": {
        "validation": {"x1": "marker"}, "validation_sampling": ["site"], "delta": {"x0": 0.09},
    },
    "gaps": {"delta": DELTA, "more": "gappy", "missing": "impute"},
    "gaps and a spline": {"delta": DELTA, "more": "gappy + rcs(x1, 3) - x1", "missing": "impute"},
}  # fmt: skip


def models():
    """Yield each model's name, with a function that builds it."""
    for family in FAMILIES:
        yield f"{family} narrow", partial(build, family, 300, 6, delta=DELTA)
        yield f"{family} wide", partial(build, family, 150, 40, delta=DELTA)
        yield f"{family} tall", partial(build, family, 6000, 6, delta=DELTA)
    for family in ("gaussian", "binomial", "cox"):
        for name, options in OPTIONS.items():
            yield f"{family} {name}", partial(build, family, 400, 5, **options)
    yield "cox late entry", partial(build, "cox", 400, 5, delta=DELTA, entry="start", strata="site")
    yield "gaussian multiplicative", partial(build, "gaussian", 400, 5, **MULTIPLICATIVE)


def debiased(model):
    res = model.fit_debiased(tau=(0.4, 1), cv=5, n_jobs=1)
    return [res.params, res.bse, res.selection.params]


def split(model):
    res = model.fit_split(tau=0.6, cv=3, n_jobs=1)
    return [res.params, res.bse, res.naive.params]


def path(model):
    return [model.fit_path(n_steps=100).params]


def corrected_score(model):
    res = model.fit_corrected()
    found = [res.params, res.bse, res.naive_params, res.naive_bse, res.naive.params, res.dfbetas]
    found += [res.sensitivity([0.5]).params, res.predict(), res.predict(covariates="measured")]
    if model.family == "cox":
        found += [res.test_proportional_hazards(), res.survival_frame(NEW_ROWS, [0.5])]
    return found


def regression_calibration(model):
    res = model.fit_corrected(method="regression_calibration")
    return [res.params, res.bse]


def numbers(model, method):
    """Return all that one method estimates, or nothing where it refuses."""
    try:
        return np.concatenate([np.ravel(part) for part in method(model)])
    except ValueError:
        return np.empty(0)


def record(pattern=""):
    """Return the numbers of each fit whose name matches."""
    fits = {}
    for name, make in models():
        methods = (debiased, split, path, corrected_score, regression_calibration)
        wanted = [x for x in methods if re.search(pattern, f"{name} {x.__name__}")]
        if wanted:
            model = make()
            fits |= {f"{name} {method.__name__}": numbers(model, method) for method in wanted}
    return fits


def same(first, second):
    if first.shape != second.shape:
        return False
    return np.allclose(first, second, rtol=TOLERANCE, atol=TOLERANCE, equal_nan=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    action, file, *pattern = sys.argv[1:]
    fits = record("".join(pattern))
    if action == "write":
        np.savez(file, **fits)
        refused = [name for name, values in fits.items() if not len(values)]
        print(
            f"Recorded {len(fits)} fits, of which {len(refused)} were refused.", *refused, sep="\n"
        )
    else:
        before = np.load(file)
        changed = [name for name in fits if not same(fits[name], before[name])]
        print(f"{len(changed)} of {len(fits)} fits changed.", *changed, sep="\n")
        sys.exit(bool(changed))
