"""Categoricals in ``fit_debiased``: the coverage of contrasts, and discoveries by whole term.

Run ``python -m benchmarks.intervals.debiased_terms``. All the data are simulated.
"""

from itertools import product

import numpy as np

from ..common import chosen, options_parser, percent, print_head, print_row, repeated, with_warnings
from ..designs import categoricals, twelve_levels

SEED = 20_261_227
FAMILIES = ("gaussian", "poisson", "binomial", "cox")
# The numbers of levels: few enough to be solved together, and too many for that.
SIZES = {"Five categoricals": (3, 4, 8, 12, 12), "Twelve of 12 levels": (12,) * 12}


def debiased(model):
    return with_warnings(lambda: model.fit_debiased(cv=5, n_jobs=1, progress=False))[0]


def covered_contrasts(family, number):
    """Say of each of the 66 pairs of centres whether its interval covers the truth.

    No result depends on the reference level, so one fit gives the intervals for every reference.
    """
    study = twelve_levels(family, np.random.default_rng([SEED, number]))
    fit = debiased(study.model)
    names = study.truth.filter(like="centre").index
    errors = np.append(0.0, (fit.params - study.truth)[names])
    covariance = np.pad(fit.cov_params().loc[names, names], (1, 0))
    first, second = np.triu_indices(12, 1)
    contrasts = np.eye(12)[second] - np.eye(12)[first]
    standard_errors = np.sqrt(np.diag(contrasts @ covariance @ contrasts.T))
    return np.abs(contrasts @ errors) <= 1.96 * standard_errors


def term_discoveries(family, sizes, has_effects, number):
    """Return the shares of false discoveries, of real terms found, and of null terms rejected."""
    rng = np.random.default_rng([SEED, len(sizes), has_effects, number])
    model, real = categoricals(family, sizes, has_effects, rng)
    fit = debiased(model)
    found = set(fit.discoveries(by="term"))
    null_pvalues = fit.wald_test_terms().table.pvalue.drop(list(real)).filter(like="g")
    power = len(found & real) / len(real) if real else np.nan
    return [len(found - real) / max(len(found), 1), power, (null_pvalues < 0.05).mean()]


def print_coverage(options):
    head = f"{options.datasets} data sets"
    print_head(head, "Against the unusual centre", "All pairs", "Least of 66")
    for family in chosen(FAMILIES, options):
        coverage = np.mean(repeated(options, covered_contrasts, family), axis=0)
        print_row(family, *map(percent, (coverage[:11].mean(), coverage.mean(), coverage.min())))


def print_discoveries(options):
    figures = "False discoveries", "Power", "Null categoricals rejected at 5%"
    print_head(f"{options.datasets} data sets", *figures)
    for family, name, has_effects in product(chosen(FAMILIES, options), SIZES, (True, False)):
        runs = repeated(options, term_discoveries, family, SIZES[name], has_effects)
        label = f"{name}, {family}{'' if has_effects else ', no effects'}"
        print_row(label, *map(percent, np.mean(runs, axis=0)))


def main(arguments=None):
    options = options_parser(__doc__, 300).parse_args(arguments)
    print_coverage(options)
    print_discoveries(options)


if __name__ == "__main__":
    main()
