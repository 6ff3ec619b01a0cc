"""Accuracy and coverage on tall data, by the quadratic expansion and by the rows.

    python -m benchmarks.accuracy.expansion [--only PATTERN] [--datasets 12] [--seed 1000]

Each simulated study is fitted both ways, with the same folds. Most designs have the fewest rows
at which the expansion is tried. It is least accurate there, and a difference would be a jump where
the method changes.
"""

import time
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from meboost_sm._selection import expansion

from ..common import chosen, covers, options_parser, print_head, print_row
from ..designs import TALL_ERROR_PRONE, TALL_ROWS, skewed, tall_designs, tall_study


class Outcome(NamedTuple):
    """How one fit did."""

    squared_error: float
    coverage: float
    error_prone_coverage: float
    seconds: float
    kept: bool


def judge(model, truth, min_rows):
    """Fit a study, with the expansion tried from `min_rows` rows."""
    with (
        mock.patch.object(expansion, "MIN_ROWS", min_rows),
        mock.patch.object(expansion, "_made_exact", wraps=expansion._made_exact) as accepted,
    ):
        start = time.process_time()
        fit = model.fit(n_jobs=1, progress=False)
        seconds = time.process_time() - start
    debiased = fit.debias(n_jobs=1, progress=False)
    covered = covers(debiased, truth)[debiased.params[truth.index].notna()]
    squared_error = ((fit.params[truth.index] - truth) ** 2).sum()
    of_error_prone = covered[covered.index.isin(truth.index[TALL_ERROR_PRONE])]
    return Outcome(squared_error, covered.mean(), of_error_prone.mean(), seconds, accepted.called)


def compare(design, seeds):
    """Return how each study did, with the errors as multiples of the mean error by rows."""
    by_rows = []
    expanded = []
    for seed in seeds:
        model, truth = design(np.random.default_rng(seed))
        by_rows.append(judge(model, truth, np.inf))
        expanded.append(judge(model, truth, TALL_ROWS))
    table = pd.concat({"rows": pd.DataFrame(by_rows), "expanded": pd.DataFrame(expanded)}, axis=1)
    table.loc[:, (slice(None), "squared_error")] /= table["rows", "squared_error"].mean()
    return table


def report(name, table):
    """Print the row of one design, or of several together."""
    rows = table["rows"]
    expanded = table["expanded"]
    ratio = expanded["squared_error"].mean()
    ratio_se = (expanded["squared_error"] - ratio * rows["squared_error"]).sem()
    print_row(
        name,
        f"{expanded['kept'].mean():.0%}",
        f"{ratio:.2f} ± {ratio_se:.2f}",
        f"{rows['coverage'].mean():.1%}, {expanded['coverage'].mean():.1%}",
        f"{rows['error_prone_coverage'].mean():.1%}, {expanded['error_prone_coverage'].mean():.1%}",
        f"{rows['seconds'].sum() / expanded['seconds'].sum():.1f}×",
    )


def main(arguments=None):
    parser = options_parser(__doc__, 12)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore")
    print_head(
        "Design",
        "Expansion kept",
        "Squared error over the rows', ± SE",
        "Coverage: rows, expanded",
        "Of error-prone terms",
        "Speed-up",
    )
    seeds = range(options.seed, options.seed + options.datasets)
    designs = dict(tall_designs())
    for family in ("binomial", "poisson", "cox"):
        few_events = partial(tall_study, covariates=skewed, family=family, events=40 / TALL_ROWS)
        designs[f"{family}, 40 events"] = few_events
        wide = f"{family}, 100 columns"
        designs[wide] = partial(designs[wide], n=101 * expansion.ROWS_PER_COLUMN)
    tables = {}
    for name in chosen(designs, options):
        tables[name] = compare(designs[name], seeds)
        report(name, tables[name])
    for kind in dict.fromkeys(name.partition(", ")[2] for name in tables):
        report(f"**{kind}**", pd.concat(tables[name] for name in tables if name.endswith(kind)))
    report("**all**", pd.concat(tables.values()))


if __name__ == "__main__":
    main()
