"""An internal validation study against its validated rows alone, on simulated data.

Run ``python -m benchmarks.accuracy.validation``. Each row of the table is about the exposure's
effect.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import meboost_sm as meboost

from ..common import attempt, chosen, options_parser, print_head, print_row, repeated
from ..designs import FAMILIES, add_response

EFFECT = 0.4


@dataclass(frozen=True)
class Design:
    """The report is 1 + 0.5 truth - 0.15 bmi, plus noise of SD `report_sd`."""

    n_rows: int
    n_validated: int
    report_sd: float
    reference_sd: float = 0.0  # of each of two replicates
    n_covariates: int = 1  # beside bmi
    skewed: bool = False


DESIGNS = {
    "weak report, 280 of 700": Design(700, 280, 0.8),
    "good report, 150 of 1,500": Design(1500, 150, 0.3),
    "noisy reference, 300 of 1,000": Design(1000, 300, 0.6, reference_sd=0.6),
    "skewed, 10 covariates, 400 of 2,000": Design(2000, 400, 0.5, n_covariates=9, skewed=True),
}


def simulate(design: Design, family: str, rng) -> tuple[pd.DataFrame, dict]:
    """Return a study, and the options that describe its response."""
    n = design.n_rows
    data = pd.DataFrame(rng.standard_normal((n, design.n_covariates))).add_prefix("z")
    data["bmi"] = rng.standard_normal(n)
    true = 0.3 * data["bmi"].to_numpy() + np.sqrt(0.91) * rng.standard_normal(n)
    if design.skewed:  # lognormal with a log SD of 0.4, scaled to variance 1
        true = (np.exp(0.4 * true - 0.08) - 1) / np.sqrt(np.exp(0.16) - 1)
    data["ffq"] = 1 + 0.5 * true - 0.15 * data["bmi"] + rng.normal(0, design.report_sd, n)
    for name in ("marker", "again"):
        data[name] = pd.Series(true + rng.normal(0, design.reference_sd, n))[: design.n_validated]
    eta = 0.3 + EFFECT * true + 0.2 * data["bmi"].to_numpy()
    return data, add_response(data, family, eta, rng)


def run(design: Design, family: str, seed: list[int], number: int) -> dict[str, float]:
    """Fit one study both ways; nothing is returned if either fit is refused."""
    data, options = simulate(design, family, np.random.default_rng([*seed, number]))
    covariates = " + ".join(["bmi", *(f"z{k}" for k in range(design.n_covariates))])
    replicates = {"replicates": {"marker": ["marker", "again"]}} if design.reference_sd else {}

    def fit(exposure: str, **error):
        model = meboost.from_formula(f"y ~ {exposure} + {covariates}", data, **error, **options)
        return model.fit_corrected()

    every = attempt(lambda: fit("ffq", validation={"ffq": "marker + bmi"}, **replicates))
    alone = attempt(lambda: fit("marker", **(replicates or {"delta": 0})))
    if every is None or alone is None:
        return {}
    return {
        "error": every.params["ffq"] - EFFECT,
        "se": every.bse["ffq"],
        "error_alone": alone.params["marker"] - EFFECT,
        "se_alone": alone.bse["marker"],
    }


def print_summary(name: str, family: str, runs: pd.DataFrame) -> None:
    refused = runs["se"].isna().mean()
    runs = runs.dropna()
    print_row(
        name,
        family,
        f"{np.sqrt((runs['error'] ** 2).mean() / (runs['error_alone'] ** 2).mean()):.2f}",
        f"{(runs['se'] <= runs['se_alone']).mean():.0%}",
        f"{runs['error'].mean() / EFFECT:+.1%}",
        f"{(runs['error'].abs() < 1.96 * runs['se']).mean():.1%}",
        f"{(runs['error_alone'].abs() < 1.96 * runs['se_alone']).mean():.1%}",
        f"{refused:.1%}",
    )


def main(arguments=None) -> None:
    parser = options_parser(__doc__, 400)
    parser.add_argument("--families", nargs="+", choices=FAMILIES, default=FAMILIES)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    print_head(
        f"Design, {options.datasets:,} data sets",
        "Family",
        "RMSE over that of the validated rows",
        "Smaller standard error",
        "Bias",
        "Coverage",
        "Coverage, validated rows",
        "Refused",
    )
    for name in chosen(DESIGNS, options):
        by_family = []
        for family in options.families:
            seed = [options.seed, list(DESIGNS).index(name), FAMILIES.index(family)]
            by_family.append(pd.DataFrame(repeated(options, run, DESIGNS[name], family, seed)))
            print_summary(name, family, by_family[-1])
        print_summary(name, "all", pd.concat(by_family))


if __name__ == "__main__":
    main()
