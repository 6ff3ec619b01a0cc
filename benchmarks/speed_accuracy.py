"""Accuracy and coverage on tall data, by the quadratic expansion and by the rows.

    python benchmarks/speed_accuracy.py [pattern] [--studies 12] [--seed 1000]

Each simulated study is fitted both ways, with the same folds. Most designs have the fewest rows
at which the expansion is tried. It is least accurate there, and a difference would be a jump where
the method changes. `pattern` is a regular expression that chooses designs by name.
"""

import argparse
import re
import time
import warnings
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from common import print_head, print_row
from responses import add_response
from sklearn.datasets import load_breast_cancer

import meboost_sm as meboost
from meboost_sm._selection import expansion

ROWS = expansion.MIN_ROWS
COLUMNS = 25
EFFECTS = {0: 0.4, 1: -0.3, 8: 0.25, 14: -0.15, 21: 0.1}
ERROR_PRONE = [0, 1, 2, 14, 20]
RELIABILITY = 0.7


def normal(rng, n, columns=COLUMNS):
    """Return columns whose correlation halves with each step apart."""
    x = rng.standard_normal((n, columns))
    for j in range(1, columns):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    return x


def skewed(rng, n, columns=COLUMNS):
    """Return standardized lognormal columns, with a skewness of 1.75."""
    lognormal = np.exp(0.5 * normal(rng, n, columns))
    return (lognormal - np.exp(0.125)) / np.sqrt(np.exp(0.5) - np.exp(0.25))


def real(rng, n):
    """Draw from Wolberg, Street and Mangasarian's skewed, collinear measures of cell nuclei."""
    # The error goes on columns that the others do not nearly determine. Otherwise the corrected
    # equations have no root, and the rows are always searched.
    x = load_breast_cancer().data[:, :COLUMNS]
    distinct = [8, 11, 18, 14, 19]
    order = np.empty(COLUMNS, int)
    order[ERROR_PRONE] = distinct
    order[np.delete(range(COLUMNS), ERROR_PRONE)] = np.delete(range(COLUMNS), distinct)
    x = x[:, order]
    return ((x - x.mean(axis=0)) / x.std(axis=0))[rng.integers(len(x), size=n)]


def rare_dummies(rng, n):
    """Return normal columns, of which some become dummies that about 25 rows have."""
    x = normal(rng, n)
    x[:, [5, 8, 10, 12]] = 4 * (rng.random((n, 4)) < 25 / n)
    return x


def study(rng, covariates, family, n=ROWS, strength=1.0, events=None):
    """Return a model and its true slopes. `events` is the share of rows that have an event."""
    true = covariates(rng, n)
    truth = pd.Series(0.0, [f"x{j}" for j in range(true.shape[1])])
    truth.iloc[list(EFFECTS)] = strength * np.array(list(EFFECTS.values()))
    eta = true @ truth.to_numpy()
    variance = 1 / RELIABILITY - 1
    data = pd.DataFrame(true, columns=truth.index).copy()
    data.iloc[:, ERROR_PRONE] += rng.normal(0, np.sqrt(variance), (n, len(ERROR_PRONE)))
    intercept = np.log(events / np.exp(eta).mean()) if events else 0.0
    options = add_response(data, family, intercept + eta, rng)
    if events and family == "cox":
        end = np.quantile(data["y"][data["event"]], events / data["event"].mean())
        data["event"] &= data["y"] <= end
        data["y"] = np.minimum(data["y"], end)
    delta = dict.fromkeys(truth.index[ERROR_PRONE], variance)
    return meboost.from_formula("y ~ .", data, delta=delta, **options), truth


def designs():
    """Yield each design with its name."""
    for kind, covariates in {"normal": normal, "skewed": skewed, "real": real}.items():
        for family in ("binomial", "poisson", "cox", "gamma", "wald"):
            yield f"{family}, {kind}", partial(study, covariates=covariates, family=family)
    for family in ("binomial", "poisson", "cox"):
        of_family = partial(study, family=family)
        yield f"{family}, 1% events", partial(of_family, covariates=skewed, n=28_000, events=0.01)
        yield f"{family}, rare dummies", partial(of_family, covariates=rare_dummies, events=0.1)
        yield f"{family}, strong effects", partial(of_family, covariates=normal, strength=2.5)
        wide = partial(skewed, columns=100)
        yield f"{family}, 100 columns", partial(of_family, covariates=wide, events=0.15)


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
    limits = fit.debias(n_jobs=1, progress=False).conf_int().loc[truth.index].dropna()
    covered = truth[limits.index].between(limits.iloc[:, 0], limits.iloc[:, 1])
    squared_error = ((fit.params[truth.index] - truth) ** 2).sum()
    of_error_prone = covered[covered.index.isin(truth.index[ERROR_PRONE])]
    return Outcome(squared_error, covered.mean(), of_error_prone.mean(), seconds, accepted.called)


def compare(design, seeds):
    """Return how each study did, with the errors as multiples of the mean error by rows."""
    by_rows = []
    expanded = []
    for seed in seeds:
        model, truth = design(np.random.default_rng(seed))
        by_rows.append(judge(model, truth, np.inf))
        expanded.append(judge(model, truth, ROWS))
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--studies", type=int, default=12)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print_head(
        "Design",
        "Expansion kept",
        "Squared error over the rows', ± SE",
        "Coverage: rows, expanded",
        "Of error-prone terms",
        "Speed-up",
    )
    seeds = range(arguments.seed, arguments.seed + arguments.studies)
    tables = {}
    for name, design in designs():
        if re.search(arguments.pattern, name):
            tables[name] = compare(design, seeds)
            report(name, tables[name])
    for kind in dict.fromkeys(name.partition(", ")[2] for name in tables):
        report(f"**{kind}**", pd.concat(tables[name] for name in tables if name.endswith(kind)))
    report("**all**", pd.concat(tables.values()))
