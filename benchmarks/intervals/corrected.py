"""How often 95% intervals cover the true coefficient, on simulated data.

Run ``python -m benchmarks.intervals.corrected``. Each row reports the error-prone ``w1``, and the
least and greatest coverage over all slopes.
"""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import meboost_sm as meboost

from ..common import (
    attempt,
    chosen,
    covers,
    options_parser,
    percent,
    print_head,
    print_row,
    repeated,
)
from ..designs import add_response, draw_response

SEED, N, FORMULA = 20_261_221, 1000, "y ~ w1 + w2 + z"
TRUTH = pd.Series({"w1": 0.5, "w2": -0.3, "z": 0.3})
DELTA = pd.DataFrame([[0.3, 0.08], [0.08, 0.2]], ["w1", "w2"], ["w1", "w2"])


def exact_data(rng, family="gaussian", n=N):
    """Return the true covariates, with correlation 0.3, and a response."""
    x = rng.multivariate_normal(np.zeros(3), 0.3 + 0.7 * np.eye(3), n)
    data = pd.DataFrame(x, columns=TRUTH.index)
    return data.assign(y=draw_response(family, 0.3 + x @ TRUTH.to_numpy(), rng))


def measured(data, rng):
    """Return w1 and w2 with one draw of error."""
    return data[["w1", "w2"]] + rng.multivariate_normal(np.zeros(2), DELTA, len(data))


def known_delta(family, rng, n=N, cov_type="HC0"):
    data = exact_data(rng, family, n)
    data[["w1", "w2"]] = measured(data, rng)
    model = meboost.from_formula(FORMULA, data, delta=DELTA, family=family)
    return model.fit_corrected(cov_type=cov_type)


def wald_inverse(rng):
    data = exact_data(rng)
    data["y"] = rng.wald(1 / (4 + data[TRUTH.index] @ TRUTH), 4)
    data[["w1", "w2"]] = measured(data, rng)
    family = families.InverseGaussian(families.links.InversePower())
    return meboost.from_formula(FORMULA, data, delta=DELTA, family=family).fit_corrected()


def reliability(rng):
    data = exact_data(rng)
    data["w1"] += rng.normal(0, np.sqrt(1 / 0.7 - 1), N)
    return meboost.from_formula(FORMULA, data, reliability={"w1": 0.7}).fit_corrected()


def replicates(family, rng):
    """Everyone is measured once, a third twice and a tenth three times."""
    data, luck = exact_data(rng, family), rng.random(N)
    for visit, share in zip("abc", (1, 1 / 3, 0.1), strict=True):
        data[[f"w1{visit}", f"w2{visit}"]] = measured(data, rng)[luck < share]
    columns = {name: [f"{name}{visit}" for visit in "abc"] for name in ("w1", "w2")}
    data = data.drop(columns=list(columns))
    return meboost.from_formula(FORMULA, data, replicates=columns, family=family).fit_corrected()


def per_row(family, rng):
    data = exact_data(rng, family).assign(sd=rng.uniform(0.2, 0.8, N))
    data["w1"] += rng.normal(0, data["sd"])
    return meboost.from_formula(FORMULA, data, error_sd={"w1": "sd"}, family=family).fit_corrected()


def multiplicative(rng):
    data = exact_data(rng)
    data["w1"] = (data["w1"] + 2) * rng.gamma(16, 1 / 16, N)
    model = meboost.from_formula(FORMULA, data, delta={"w1": 1 / 16}, error="multiplicative")
    return model.fit_corrected()


def clustered(rng):
    data = exact_data(rng).assign(site=np.arange(N) // 5)
    data["y"] += rng.standard_normal(N // 5)[data["site"]]
    data[["w1", "w2"]] = measured(data, rng)
    return meboost.from_formula(FORMULA, data, delta=DELTA, groups="site").fit_corrected()


def split(rng):
    """Twenty noise covariates compete, and the noise is halved so that selection succeeds."""
    data = exact_data(rng)
    data["y"] = data[TRUTH.index] @ TRUTH + rng.normal(0, 0.5, N)
    data[["w1", "w2"]] = measured(data, rng)
    data = data.join(pd.DataFrame(rng.standard_normal((N, 20))).add_prefix("noise"))
    return meboost.from_formula("y ~ .", data, delta=DELTA).fit_split(seed=rng, progress=False)


def cox(method, rng):
    """Both error-prone covariates have reliability 0.7, and half of the times are censored."""
    data, variance = exact_data(rng), 1 / 0.7 - 1
    options = add_response(data, "cox", (data[TRUTH.index] @ TRUTH).to_numpy(), rng)
    data[["w1", "w2"]] += rng.normal(0, np.sqrt(variance), (N, 2))
    model = meboost.from_formula(FORMULA, data, delta={"w1": variance, "w2": variance}, **options)
    return model.fit_corrected(method=method)


def survey(rng):
    data = exact_data(rng).assign(site=np.arange(N) // 25, weight=rng.uniform(0.5, 3, N))
    data["y"] += 0.5 * rng.standard_normal(40)[data["site"]]
    data[["w1", "w2"]] = measured(data, rng)
    design = {"groups": "site", "survey_strata": data["site"] // 4, "weights": "weight"}
    return meboost.from_formula(FORMULA, data, delta=DELTA, **design).fit_corrected()


CASES = {
    **{f: partial(known_delta, f) for f in ("gaussian", "poisson", "gamma", "wald", "binomial")},
    "wald, inverse link": wald_inverse,
    "reliability": reliability,
    **{f"replicates, {f}": partial(replicates, f) for f in ("gaussian", "poisson", "binomial")},
    **{f"per-row error, {f}": partial(per_row, f) for f in ("gaussian", "poisson")},
    "multiplicative error": multiplicative,
    "clustered": clustered,
    "`fit_split`": split,
    "wald, n = 4,000": partial(known_delta, "wald", n=4000),
    "wald, HC3": partial(known_delta, "wald", cov_type="HC3"),
    "cox": partial(cox, "corrected_score"),
    "cox, regression calibration": partial(cox, "regression_calibration"),
    "survey of 40 clusters in 10 strata": survey,
}


def covered(case: str, number: int) -> list[float] | None:
    """Say whether each slope's interval covers, and the naive one for w1; then w1's relative error.

    It is None if the fit is refused. A true term that was not selected counts as not covered.
    """
    rng = np.random.default_rng([SEED, list(CASES).index(case), number])
    fit = attempt(lambda: CASES[case](rng))
    if fit is None:
        return None
    naive = abs(fit.naive_params["w1"] - TRUTH["w1"]) <= 1.959964 * fit.naive_bse["w1"]
    return [*covers(fit, TRUTH), naive, fit.params["w1"] / TRUTH["w1"] - 1]


def main(arguments=None) -> None:
    options = options_parser(__doc__, 2000).parse_args(arguments)
    head = f"n = {N:,}, {options.datasets:,} data sets"
    print_head(head, "Corrected", "Bias", "Naive", "All slopes", "Refused")
    for case in chosen(CASES, options):
        runs = repeated(options, covered, case)
        *slopes, naive, bias = np.mean([run for run in runs if run], axis=0)
        spread = f"{min(slopes):.1%} to {max(slopes):.1%}"
        refused = runs.count(None)
        print_row(case, percent(slopes[0]), f"{bias:+.1%}", percent(naive), spread, refused)


if __name__ == "__main__":
    main()
