"""What each guard and tuned constant of ``fit_debiased`` buys.

Run ``python -m benchmarks.safeguards.debiased``. Each study gets one initial fit, which is then
debiased as usual and under each variant, so that all comparisons are paired. A variant switches
off one device, or moves one constant, by patching the package. ± is the Monte Carlo error.
"""

import argparse
import re
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from meboost_sm._inference.debiasing import (
    directions,
    estimates,
    information,
    newton_step,
    unpenalized,
    variance,
)

from ..common import print_head, print_row
from ..designs import POPULATIONS, SMALL_STUDIES, STRAINED, rare_dummies

SEED = 77
STUDIES = 24
# Beside the true terms, this many null ones are estimated in each study.
NULL_TERMS = 20
USUAL_DESIGNS = SMALL_STUDIES | STRAINED | POPULATIONS
ALL_DESIGNS = USUAL_DESIGNS | {
    "Dummies of one to three rows": partial(rare_dummies, "gaussian", 0.0, fewest=1, most=3),
    "Dummies with about five events": partial(rare_dummies, "poisson", -1.5, fewest=10, most=30),
}
MODULES = directions, estimates, information, newton_step, unpenalized, variance

_leave_one_out_factor = variance.leave_one_out_factor
_initial_errors = estimates.initial_errors


def _without_curvature_ratio(found):
    return _leave_one_out_factor(replace(found, curvature_ratio=1.0))


def _only_with_steps(found, targets, steps):
    has_step = steps.statuses[np.searchsorted(targets, found.support)] == 0
    return _initial_errors(found, targets, steps) * has_step


# Each variant gives new values to some names, in every module that has them.
VARIANTS = {
    "Small models are penalized too": {"SMALL_MODEL_COLUMNS": 0},
    "Small models have up to 40 columns": {"SMALL_MODEL_COLUMNS": 40},
    "Categoricals are penalized": {"whole_terms": lambda spec: []},
    "Collinear columns are penalized": {"UNEXPLAINED_FRACTION": 0},
    "No second screen": {"SCREENING_RATIO": np.inf},
    "Collinear below 0.05": {"UNEXPLAINED_FRACTION": 0.05},
    "Collinear below 0.4": {"UNEXPLAINED_FRACTION": 0.4},
    "Sixteen events for each solved column": {"EVENTS_PER_COLUMN": 16},
    "Screening penalty 1.5": {"SCREENING_PENALTY": 1.5},
    "No leverage in the error": {"unfitted_error": np.ones_like},
    "Leverage up to 0.99": {"MAX_LEVERAGE": 0.99},
    "No leverage of groups": {"_group_leverage": lambda problem, rows, weights, own: own},
    "Rows are counted, not weighed": {"_effective_rows": lambda problem, _: problem.n_counted},
    "Penalty 1": {"PENALTY": 1.0},
    "Penalty 2": {"PENALTY": 2.0},
    "No lower penalty for few columns": {"PENALTY_PER_ROOT_RATIO": np.inf},
    "No higher penalty for many columns": {"ROWS_PER_CHANCE_COLUMN": 1e-9},
    "No second search": {"PENALTY_GROWTH": 1e9},
    "The penalty doubles": {"PENALTY_GROWTH": 2.0},
    "No limit to the penalty": {"MAX_PENALTY_RATIO": 1e3},
    "Any positive reliability": {"RELIABILITY_STANDARD_ERRORS": 1e-3},
    "Reliability of 4 SE": {"RELIABILITY_STANDARD_ERRORS": 4},
    "Residuals are not inflated": {"residual_inflation": lambda *_: 1.0},
    "Directions fit no error": {"unfitted_by_directions": lambda *given: np.ones(len(given[-1]))},
    "No leave-one-out factor": {"leave_one_out_factor": lambda _: 1.0},
    "No curvature ratio": {"leave_one_out_factor": _without_curvature_ratio},
    "No widening for rows": {"ROW_WIDENING": 0.0},
    "Rows are widened as groups": {"ROW_WIDENING": 2.0},
    "No widening for groups": {"GROUP_WIDENING": 0.0},
    "No floor for few units": {"FEW_UNITS": 0},
    "Floor for 10 units": {"FEW_UNITS": 10},
    "No floor for few events": {"FEW_EVENTS": 0},
    "Floor for 10 events": {"FEW_EVENTS": 10},
    "No remainder": {"initial_errors": lambda found, *_: np.zeros(len(found.support))},
    "No remainder of columns without a step": {"initial_errors": _only_with_steps},
}
USUAL = "usual"
# The effects of these variants are small, so they get more studies, in the designs that they
# are meant for.
CLOSE_CALLS = {
    "Small models are penalized too": "150 × 10",
    "Leverage up to 0.99": "100 × 1,000|scenario 1",
    "No limit to the penalty": "Little signal",
    "No curvature ratio": "^Wald|^Gamma",
    "No widening for rows": "^Wald|^Rare dummies, ",
    "No widening for groups": "Twenty clusters",
    "No floor for few units": "one to three rows",
    "No floor for few events": "five events",
    "No remainder of columns without a step": "Little signal",
}
STUDIES_OF_CLOSE_CALL = 200


def patched(variant):
    """Return a context in which the package has the variant's values."""
    context = ExitStack()
    for name, value in variant.items():
        modules = [module for module in MODULES if hasattr(module, name)]
        if not modules:
            raise LookupError(f"No module of debiasing has {name}.")
        for module in modules:
            context.enter_context(mock.patch.object(module, name, value))
    return context


def one_study(design, number, variants):
    """Return the figures of one study, with a row for each variant."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([SEED, list(ALL_DESIGNS).index(design), number])
    study = ALL_DESIGNS[design](rng)
    initial = study.model.fit(cv=5, n_jobs=1, progress=False)
    nulls = rng.permutation(study.truth.index[study.truth == 0])[:NULL_TERMS]
    terms = [*study.truth.index[study.truth != 0], *nulls]
    truth = study.truth[terms]
    has_error = truth.index.isin(study.model.delta.index)
    rows = []
    for name, variant in ({USUAL: {}} | variants).items():
        with patched(variant):
            fit = initial.debias(terms, n_jobs=1, progress=False)
        labels = {"variant": name, "design": design, "number": number}
        rows.append(labels | measures(fit.params[terms], fit.bse[terms], truth, has_error))
    return pd.DataFrame(rows)


def measures(estimate, se, truth, has_error):
    """Return the figures of one fit, in percent."""
    known = se.notna()
    is_real = truth != 0
    covered = (estimate - truth).abs() <= 1.96 * se
    figures = {
        "True terms covered": covered[known & is_real].mean(),
        "Null terms covered": covered[known & ~is_real].mean(),
        "Size of error-prone effects": (estimate / truth)[is_real & has_error].mean(),
        "Width": np.log(se).mean(),
        "No estimate": 1 - known.mean(),
    }
    return {name: 100 * value for name, value in figures.items()}


def paired_change(changes):
    """Word the mean change of a figure, and that in the design that changes most."""
    by_design = changes.groupby("design").agg(["mean", "sem"]).fillna(0.0)
    most = by_design["mean"].abs().idxmax()
    mean, error = by_design.loc[most]
    if abs(mean) < 0.05:
        return "0"
    return f"{changes.mean():+.1f} ± {changes.sem():.1f}; {mean:+.1f} ± {error:.1f} in {most}"


def print_table(fits):
    figures = fits.set_index(["variant", "design", "number"])
    print_head("Change in points", *figures.columns)
    for name in fits["variant"].unique()[1:]:
        changes = figures.xs(name) - figures.xs(USUAL)
        print_row(name, *(paired_change(changes[figure]) for figure in changes))


def run(variants_by_design, count, save, jobs):
    """Return the figures of `count` studies of each design, under that design's variants."""
    rows = []
    with Parallel(jobs) as parallel:
        # Studies are taken from all designs in turn, so that a saved part of a run is balanced.
        for number in range(max(round(count), 2)):
            rows += parallel(
                delayed(one_study)(design, number, {name: VARIANTS[name] for name in names})
                for design, names in variants_by_design.items()
                if names
            )
            if save:
                pd.concat(rows).to_csv(save, index=False)
    return pd.concat(rows)


def weigh(effort=1.0, designs="", variants="", save=None, close_calls=False, jobs=-1):
    """Print, for each variant and figure, the mean change and the design that changes most."""
    names = list(filter(re.compile(variants).search, VARIANTS))
    if close_calls:
        names = [name for name in names if name in CLOSE_CALLS]
        plan = {
            design: [name for name in names if re.search(CLOSE_CALLS[name], design)]
            for design in ALL_DESIGNS
        }
    else:
        plan = dict.fromkeys(USUAL_DESIGNS, names)
    plan = {design: tried for design, tried in plan.items() if re.search(designs, design)}
    print_table(run(plan, effort * (STUDIES_OF_CLOSE_CALL if close_calls else STUDIES), save, jobs))


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of studies")
    parser.add_argument("--designs", default="", help="a regular expression for their names")
    parser.add_argument("--variants", default="", help="a regular expression for their names")
    parser.add_argument("--save", help="a CSV file for the figures of every fit")
    parser.add_argument("--close-calls", action="store_true", help="more studies of small effects")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of processes")
    weigh(**vars(parser.parse_args(arguments)))


if __name__ == "__main__":
    main()
