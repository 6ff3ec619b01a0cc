"""Marginal effects, and predictions from measured covariates, against the truth.

Each study draws rows from a population of a number x, a 0/1 exposure and an age. The response and
the error of x are simulated. The collinear data sets have their own responses.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import meboost_sm as meboost

from .. import common, designs

RELIABILITY = 0.6
ERROR_SD = np.sqrt(1 / RELIABILITY - 1)
TEST_ROWS = 20_000
CLUSTER_SIZE = 20
# The intercept and the effect of an SD of x.
EFFECTS = {"binomial": (-1.8, 0.8), "poisson": (0.0, 0.3), "gamma": (0.0, 0.3)}
# The package, the data set, and its columns for x, the exposure and the age.
REAL = {
    "body mass": ("survival", "nafld1", "bmi", "male == 1", "age"),
    "wage": ("ISLR", "Wage", "wage", "health_ins == '1. Yes'", "age"),
}
TERMS = {"interaction": "exposed * x + age", "spline": "exposed + rcs(x, 3) + age"}


class Setting(NamedTuple):
    """A population, a family, and what sets the study apart."""

    covariates: str
    family: str
    kind: str = "line"

    def __str__(self) -> str:
        return f"{self.covariates}, {self.family}, {self.kind}"


SETTINGS = [
    *(Setting(x, y) for x in ("normal", "skewed", *REAL) for y in ("binomial", "poisson")),
    Setting("skewed", "gamma"),
    Setting("body mass", "binomial", "weights"),
    Setting("skewed", "poisson", "weights"),
    Setting("body mass", "binomial", "clusters"),
    Setting("skewed", "poisson", "clusters"),
    Setting("wage", "binomial", "interaction"),
    Setting("body mass", "poisson", "interaction"),
    Setting("body mass", "binomial", "gaps"),
    Setting("wage", "binomial", "two phases"),
    Setting("skewed", "binomial", "spline"),
    Setting("body mass", "poisson", "spline"),
]
COLLINEAR = ["Hitters", "meats", "brca", "College", "bdims", "tissue_gene_expression"]


def population(covariates: str) -> pd.DataFrame:
    """Return rows whose x and age are standardized."""
    if covariates in REAL:
        package, item, x, exposed, age = REAL[covariates]
        data = designs.public_data(package, item).dropna(subset=[x, age])
        rows = pd.DataFrame({"x": data[x], "age": data[age], "exposed": 1 * data.eval(exposed)})
    else:
        rng = np.random.default_rng(0)
        score, noise = rng.normal(size=(2, 20_000))
        x = score if covariates == "normal" else np.exp(0.4 * score.clip(-4, 4))
        exposed = 1 * (score + rng.logistic(size=len(x)) > 0)
        rows = pd.DataFrame({"x": x, "age": 0.4 * score + noise, "exposed": exposed})
    rows[["x", "age"]] = designs.standardized(rows[["x", "age"]])
    return rows.sort_values("x", ignore_index=True)


def true_mean(setting: Setting, rows: pd.DataFrame) -> np.ndarray:
    intercept, slope = EFFECTS[setting.family]
    x = rows["x"].to_numpy()
    if setting.kind == "interaction":
        x = x * (1.3 - 0.6 * rows["exposed"].to_numpy())
    if setting.kind == "spline":
        x = x - 0.08 * x**2
    eta = intercept + slope * (x + 0.8 * rows["exposed"].to_numpy() + 0.4 * rows["age"].to_numpy())
    return expit(eta) if setting.family == "binomial" else np.exp(eta)


def true_effects(setting: Setting, rows: pd.DataFrame) -> np.ndarray:
    """Return the exposure's difference in the mean, and the mean slope in x."""
    exposed, unexposed = (true_mean(setting, rows.assign(exposed=level)) for level in (1, 0))
    rise = true_mean(setting, rows.assign(x=rows["x"] + 1e-6)) - true_mean(setting, rows)
    return np.array([np.mean(exposed - unexposed), np.mean(rise) / 1e-6])


def observed(setting: Setting, rows: pd.DataFrame, rng, factor=1.0) -> pd.DataFrame:
    """Add a response, whose mean moves by a `factor` that averages 1, and then error and gaps."""
    mean = true_mean(setting, rows)
    if setting.family == "binomial":
        y = rng.binomial(1, mean + (factor - 1) * mean * (1 - mean))
    else:
        y = rng.poisson(mean * factor) if setting.family == "poisson" else rng.gamma(4, mean / 4)
    rows = rows.assign(y=y, mean=mean, x=rows["x"] + rng.normal(0, ERROR_SD, len(rows)))
    if setting.kind == "gaps":
        rows[["x", "age"]] = rows[["x", "age"]].mask(rng.random((len(rows), 2)) < 0.15)
    return rows.reset_index(drop=True)


def fitted(setting: Setting, rows: pd.DataFrame, n_rows: int, rng) -> meboost.CorrectedResults:
    """Draw a study from the population's `rows`, and fit it."""
    options = {"missing": "impute"} if setting.kind == "gaps" else {}
    chosen = rng.integers(len(rows), size=n_rows)
    factor = 1.0
    if setting.kind == "weights":
        chance = (1 + 2 * rows["exposed"] + 2 * (rows["x"] > 0)).to_numpy()
        chosen = rng.choice(len(rows), n_rows, p=chance / chance.sum())
        options["weights"] = 1 / chance[chosen]
    if setting.kind == "clusters":
        # A cluster's rows have like values of x, and share a factor of the mean.
        groups = np.arange(n_rows) // CLUSTER_SIZE
        starts = rng.integers(len(rows), size=n_rows)[groups]
        chosen = (starts + rng.integers(len(rows) // 2, size=n_rows)) % len(rows)
        factor = rng.uniform(0.5, 1.5, n_rows)[groups]
        options["groups"] = groups
    data = observed(setting, rows.iloc[chosen], rng, factor)
    formula = f"y ~ {TERMS.get(setting.kind, 'exposed + x + age')}"
    if setting.kind == "two phases":
        is_validated = rng.random(n_rows) < 0.15 + 0.35 * data["y"]
        data["reference"] = np.where(is_validated, rows["x"].iloc[chosen], np.nan)
        options = {"validation": {"x": "reference"}, "validation_sampling": ["y"]}
    else:
        options["error_sd"] = {"x": ERROR_SD}
    return meboost.from_formula(formula, data, family=setting.family, **options).fit_corrected()


def effects_study(
    setting: Setting, rows: pd.DataFrame, n_rows: int, number: int
) -> np.ndarray | None:
    """Return the two effects, and their lower and upper limits."""
    fit = common.attempt(lambda: fitted(setting, rows, n_rows, np.random.default_rng([1, number])))
    if fit is None:
        return None
    table = fit.get_margeff(dummy=True).summary_frame()
    return table.loc[["exposed", "x"]].to_numpy()[:, [0, -2, -1]].T


def prediction_study(
    setting: Setting, rows: pd.DataFrame, n_rows: int, number: int
) -> list[float] | None:
    """Return the test loss over the naive fit's, and each level's mean prediction over its mean."""
    rng = np.random.default_rng([2, number])
    fit = common.attempt(lambda: fitted(setting, rows, n_rows, rng))
    if fit is None:
        return None
    test = observed(setting, rows.iloc[rng.integers(len(rows), size=TEST_ROWS)], rng)
    test["ours"] = fit.predict(test, covariates="measured")
    ours, naive = (
        fit.model.family.deviance(test["y"], mean)
        for mean in (test["ours"], fit.naive.predict(test))
    )
    by_level = test.groupby("exposed").mean()
    return [ours / naive, *(by_level["ours"] / by_level["mean"])]


def selection_study(source: designs.Source, number: int) -> list[float]:
    """Return the test losses of a selected model, and of one that ignores the error."""
    rng = np.random.default_rng([3, number])
    split = designs.draw_split(source, None, rng)
    test = split.test.copy()
    test[split.delta.index] += rng.normal(0, np.sqrt(split.delta), (len(test), len(split.delta)))

    def loss(delta, covariates: str) -> float:
        model = meboost.from_formula(
            "response ~ .", split.training, family=split.family, delta=delta
        )
        predicted = model.fit(n_jobs=1).predict(test, covariates=covariates)
        return model.family.deviance(test["response"], predicted)

    return common.with_warnings(lambda: [loss(split.delta, "measured"), loss(0, "true")])[0]


def report_effects(options) -> None:
    common.print_head(
        "Design", "Studies", "Exposure: bias", "Coverage", "Slope in x: bias", "Coverage"
    )
    for setting in common.chosen(SETTINGS, options):
        rows = population(setting.covariates)
        found = common.repeated(options, effects_study, setting, rows, options.rows)
        estimates, lower, upper = np.stack([x for x in found if x is not None], axis=1)
        truth = true_effects(setting, rows)
        bias = estimates.mean(axis=0) / truth - 1
        noise = estimates.std(axis=0) / truth / np.sqrt(len(estimates))
        coverage = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        cells = [(f"{bias[k]:+.1%} ± {noise[k]:.1%}", common.percent(coverage[k])) for k in (0, 1)]
        common.print_row(setting, len(estimates), *cells[0], *cells[1])


def report_predictions(options) -> None:
    common.print_head("Design", "Studies", "Test loss / naive", "Unexposed: bias", "Exposed: bias")
    # A two-phase fit has no model of the error, and predicts at true values only.
    for setting in common.chosen([x for x in SETTINGS if x.kind != "two phases"], options):
        rows = population(setting.covariates)
        found = common.repeated(options, prediction_study, setting, rows, options.rows)
        ratios = np.array([x for x in found if x is not None])
        loss, *levels = ratios.mean(axis=0)
        common.print_row(setting, len(ratios), f"{loss:.3f}", *(f"{x - 1:+.1%}" for x in levels))


def report_selection(options) -> None:
    common.print_head("Data set", "Splits", "Test loss / naive")
    sources = [x for x in designs.DEVELOPMENT + designs.HELD_BACK if x.item in COLLINEAR]
    for source in common.chosen(sources, options):
        ours, naive = np.mean(common.repeated(options, selection_study, source), axis=0)
        common.print_row(source, options.datasets, f"{ours / naive:.2f}")


REPORTS = {
    "effects": report_effects,
    "predictions": report_predictions,
    "selection": report_selection,
}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = common.options_parser(__doc__, datasets=500)
    parser.add_argument("--rows", type=int, default=2000, help="of a study")
    parser.add_argument("--parts", nargs="+", choices=REPORTS, default=list(REPORTS))
    options = parser.parse_args(arguments)
    for part in options.parts:
        REPORTS[part](options)


if __name__ == "__main__":
    main()
