"""Validation studies, regression calibration and pooled imputations, on simulated data.

Run ``python -m benchmarks.intervals.calibration``.
"""

from itertools import product

import numpy as np
import pandas as pd
from statsmodels.imputation.mice import MICEData

import meboost_sm as meboost

from ..common import attempt, chosen, covers, options_parser, print_head, print_row, repeated
from ..designs import FAMILIES, add_response

SEED = 20_261_225
METHODS = ("corrected_score", "regression_calibration")
TRUTH = pd.Series({"ffq": 0.3, "bmi": 0.2})


def people(rng, n: int, known: int, marker_sd: float) -> tuple[pd.DataFrame, np.ndarray]:
    """A report with slope 0.4, a bias in bmi and error SD 0.4; markers for the first `known`."""
    bmi = rng.standard_normal(n)
    true = 0.3 * bmi + np.sqrt(0.91) * rng.standard_normal(n)
    data = pd.DataFrame({"ffq": 1 + 0.4 * true - 0.15 * bmi + rng.normal(0, 0.4, n), "bmi": bmi})
    for name in ("first", "second"):
        data[name] = pd.Series(true + rng.normal(0, marker_sd, n))[:known]
    return data, true


def validation_run(family: str, external: bool, noisy: bool, number: int) -> list[float]:
    """Return the coverage of both effects: validated, naive, and with a classical Delta."""
    rng = np.random.default_rng([SEED, FAMILIES.index(family), external, noisy, number])
    data, true = people(rng, 3000, 0 if external else 300, 0.6 * noisy)
    study = people(rng, 300, 300, 0.6 * noisy)[0] if external else data
    options = add_response(data, family, 0.3 + 0.3 * true + 0.2 * data["bmi"].to_numpy(), rng)
    stated = {"validation": {"ffq": "first + bmi"}, "validation_data": study if external else None}
    if noisy:
        stated["replicates"] = {"first": ["first", "second"]}

    def fit(**error):
        return meboost.from_formula("y ~ ffq + bmi", data, **error, **options).fit_corrected()

    def classical():
        try:
            return fit(delta=meboost.delta_from_validation(study, {"ffq": "first"}))
        except ValueError:  # that Delta can exceed the report's whole variance
            return None

    fits = attempt(lambda: fit(**stated)), fit(delta=0), attempt(classical)
    return [x for one in fits for x in (covers(one, TRUTH) if one else [np.nan] * 2)]


def validation_table(options, count: int) -> None:
    print_head(
        f"Family, {count:,} data sets", "Study", "Reference", "Exposure", "Covariate", "Refused",
        "Naive: exposure, covariate", "Classical Δ: refused",
    )  # fmt: skip
    for family, external, noisy in product(chosen(FAMILIES, options), (False, True), (False, True)):
        runs = repeated(options, validation_run, family, external, noisy, count=count)
        runs = pd.DataFrame(runs, dtype=float)
        mean, refused = runs.mean(), runs.isna().mean()
        rest = "" if refused[4] == 1 else f"; the rest cover {mean[4]:.0%}"
        print_row(
            family, "external" if external else "internal", "noisy" if noisy else "exact",
            f"{mean[0]:.1%}", f"{mean[1]:.1%}", f"{refused[0]:.1%}",
            f"{mean[2]:.0%}, {mean[3]:.0%}", f"{refused[4]:.0%}{rest}",
        )  # fmt: skip


def comparison_run(family: str, skewed: bool, reliability: float, number: int) -> list[float]:
    """Return each method's estimate of an effect of 0.4, and whether its interval covers."""
    rng = np.random.default_rng(
        [SEED, FAMILIES.index(family), skewed, int(10 * reliability), number]
    )
    z, noise = rng.standard_normal((2, 1000))
    true = 0.3 * z + np.sqrt(0.91) * noise
    if skewed:  # lognormal with a log SD of 0.6, scaled to variance 1
        true = (np.exp(0.6 * true - 0.18) - 1) / np.sqrt(np.exp(0.36) - 1)
    variance = 1 / reliability - 1
    data = pd.DataFrame({"w": true + rng.normal(0, np.sqrt(variance), 1000), "z": z})
    options = add_response(data, family, 0.3 + 0.4 * true + 0.2 * z, rng)
    model = meboost.from_formula("y ~ w + z", data, delta={"w": variance}, **options)
    fits = [attempt(lambda method=method: model.fit_corrected(method=method)) for method in METHODS]
    fits.append(attempt(lambda: model.fit_corrected(cov_type="HC3")))
    truth = pd.Series({"w": 0.4})
    return [x for f in fits for x in ([f.params["w"], *covers(f, truth)] if f else [np.nan] * 2)]


def comparison_table(options, count: int) -> None:
    print_head(
        f"Family, {count:,} data sets", "Covariate", "Reliability", "Score: no root", "Score: bias",
        "Score: RMSE", "Score: coverage", "With HC3", "Calibration: bias", "Calibration: RMSE",
        "Calibration: coverage",
    )  # fmt: skip
    families = chosen(("poisson", "gamma", "binomial", "cox"), options)
    for case in product(families, (False, True), (0.7, 0.3)):
        runs = pd.DataFrame(repeated(options, comparison_run, *case, count=count), dtype=float)
        cells = [f"{runs[0].isna().mean():.0%}"]
        for k in (0, 2):
            rmse = np.sqrt(((runs[k] - 0.4) ** 2).mean())
            cells += [
                f"{runs[k].mean() / 0.4 - 1:+.0%}",
                f"{rmse:.3f}",
                f"{runs[k + 1].mean():.0%}",
            ]
        cells.insert(4, f"{runs[5].mean():.0%}")
        print_row(case[0], "skewed" if case[1] else "normal", case[2], *cells)


def pooling_run(family: str, number: int) -> list[float]:
    """Return the coverage of four effects, pooled and from complete rows only."""
    rng = np.random.default_rng([SEED, 99, FAMILIES.index(family), number])
    truth = pd.Series({"w": 0.4, "a": -0.3, "b": 0.3, "c": 0.2})
    true = rng.multivariate_normal(np.zeros(4), 0.3 + 0.7 * np.eye(4), 500)
    data = pd.DataFrame(true, columns=truth.index).assign(w=true[:, 0] + rng.normal(0, 0.6, 500))
    options = add_response(data, family, true @ truth.to_numpy(), rng)
    # A fifth of the values go, more often where the response and c are high.
    chance = 0.4 * (data["y"] / data["y"].std() + data["c"] / 2).rank(pct=True).to_numpy()
    data[["w", "a", "b"]] = data[["w", "a", "b"]].mask(rng.random((500, 3)) < chance[:, None])

    def model(frame):
        return meboost.from_formula("y ~ .", frame, delta={"w": 0.36}, **options)

    imputer, models = MICEData(data, rng=rng), []
    for cycles in (3, *[1] * 9):
        imputer.update_all(cycles)
        models.append(model(imputer.data))
    pooled = meboost.pool(m.fit_corrected() for m in models)
    debiased = meboost.pool(m.fit_debiased(cv=5, tau=0.6, n_jobs=1) for m in models)
    complete = attempt(lambda: model(data).fit_corrected())
    return [*covers(pooled, truth), *covers(debiased, truth), *covers(complete, truth)]


def pooling_table(options, count: int) -> None:
    print_head(
        f"Family, {count:,} data sets",
        "Pooled `fit_corrected`",
        "Pooled `fit_debiased`",
        "Complete rows",
    )
    for family in chosen(("gaussian", "binomial"), options):
        means = np.mean(repeated(options, pooling_run, family, count=count), axis=0)
        print_row(
            family, *(f"{part.min():.1%} to {part.max():.1%}" for part in means.reshape(3, 4))
        )


TABLES = {
    "validation": (validation_table, 600),
    "comparison": (comparison_table, 300),
    "pooling": (pooling_table, 200),
}


def main(arguments=None) -> None:
    parser = options_parser(__doc__, None)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    options = parser.parse_args(arguments)
    for table, default in map(TABLES.get, options.tables):
        table(options, options.datasets or default)


if __name__ == "__main__":
    main()
