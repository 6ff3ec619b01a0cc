"""What ``missing="impute"`` costs in accuracy, coverage, time and memory.

Run ``python -m benchmarks.accuracy.gaps``. Responses are simulated. Covariates are simulated, or
are rows drawn from real data sets. A tenth of the cells go missing, more often where a covariate
or the response is high.
"""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import meboost_sm as meboost

from ..common import (
    chosen,
    covers,
    median_seconds,
    options_parser,
    percent,
    print_head,
    print_row,
    repeated,
    with_warnings,
)
from ..designs import GAP_DESIGNS, CompleteStudy, GapDesign, complete_study, with_gaps

SEED = 20_261_226
SHARE = 0.1
CAUSES = ("covariate", "response")
TIMED = [
    GAP_DESIGNS[0],
    GapDesign("normal", "gaussian", 100_000, 50),
    GapDesign("normal", "binomial", 100_000, 50),
    GapDesign("normal", "gaussian", 200, 5000),
]


def figures(study: CompleteStudy, data: pd.DataFrame) -> dict[str, float]:
    """Return the squared error of `fit`, and how `fit_debiased` did."""

    def fit():
        model = meboost.from_formula("y ~ .", data, missing="impute", **study.options)
        return model.fit_debiased(n_jobs=1, progress=False)

    result, _ = with_warnings(fit)
    truth = study.effects
    is_effect = truth != 0
    covered = covers(result, truth)
    discoveries = result.discoveries()
    return {
        "error": (study.true @ (result.selection.params[truth.index] - truth)).var(),
        "effects": covered[is_effect].mean(),
        "zeros": covered[~is_effect].mean(),
        "false": (truth[discoveries] == 0).sum() / max(len(discoveries), 1),
        "size": (result.params[truth.index] / truth)[is_effect].mean(),
    }


def one_study(design: GapDesign, number: int) -> pd.DataFrame:
    """Fit one study without gaps, and with those of each cause."""
    rng = np.random.default_rng([SEED, GAP_DESIGNS.index(design), number])
    study = complete_study(design, rng)
    frames = {"none": study.data} | {cause: with_gaps(study, SHARE, cause, rng) for cause in CAUSES}
    return pd.DataFrame({cause: figures(study, data) for cause, data in frames.items()}).T


def print_figures(label: str, means: pd.DataFrame) -> None:
    shares = (", ".join(map(percent, means[name])) for name in ("effects", "zeros", "false"))
    errors = ", ".join(f"{ratio:.2f}" for ratio in means["error"][1:])
    print_row(label, errors, *shares, ", ".join(f"{size:.2f}" for size in means["size"]))


def accuracy(options) -> None:
    print("\nEach cell: without gaps, with gaps by a covariate, and with gaps by the response.")
    print_head(
        f"{options.datasets} studies", "Squared error, to that without gaps", "Effects covered",
        "Zeros covered", "False discoveries", "Size of effects",
    )  # fmt: skip
    every = []
    for design in chosen(GAP_DESIGNS, options):
        means = pd.concat(repeated(options, one_study, design)).groupby(level=0, sort=False).mean()
        means["error"] /= means.loc["none", "error"]
        print_figures(str(design), means)
        every.append(means)
    print_figures("Mean", sum(every) / len(every))


def build_and_fit(study: CompleteStudy, data: pd.DataFrame, missing: str) -> None:
    with_warnings(
        lambda: meboost.from_formula("y ~ .", data, missing=missing, **study.options).fit()
    )


def cost(options) -> None:
    """Print the time to build and fit with gaps, over that without, and the peak memory."""
    print_head("Design", "Seconds without gaps", "With gaps, ratio", "Peak memory, MB")
    for design in chosen(TIMED, options):
        rng = np.random.default_rng(SEED)
        study = complete_study(design, rng)
        complete = partial(build_and_fit, study, study.data, "drop")
        filled = partial(build_and_fit, study, with_gaps(study, SHARE, "covariate", rng), "impute")
        without, with_filling = median_seconds([complete, filled], options.repeats)
        tracemalloc.start()
        filled()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print_row(design, f"{without:.2f}", f"{with_filling / without:.1f}", f"{peak / 1e6:.0f}")


TABLES = {"accuracy": accuracy, "cost": cost}


def main(arguments=None) -> None:
    parser = options_parser(__doc__, 100)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--repeats", type=int, default=5, help="of each timed fit")
    options = parser.parse_args(arguments)
    for table in options.tables:
        TABLES[table](options)


if __name__ == "__main__":
    main()
