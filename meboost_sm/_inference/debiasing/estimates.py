"""From an initial estimate to debiased ones.

See method/debiasing.md, "Debiasing".
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._formula import Spec
from ..._score import Problem, cap_error, equations, separating_columns, supported_error_shares
from ..._utilities import Floats, Ints, Workers, fold_workers, limits, listing, progress_bar, warn
from ...exceptions import ConvergenceWarning
from ..sandwich import check_clusters, compact_factor
from .direction_kernel import (
    COLLINEAR,
    FOUND,
    NOT_CONVERGED,
    SEPARATED,
    TOO_MANY_COLUMNS,
    Unpenalized,
)
from .directions import batches
from .information import Information, information_at
from .newton_step import Steps, center_step, column_steps, move_center_to_origin, term_steps
from .terms import WholeTerm, whole_terms
from .unpenalized import MAX_UNPENALIZED, choose_unpenalized, solve_columns, unpenalized_block
from .variance import Sandwich, covariance_factor

# Up to this many columns, all are searched for collinearity, whichever are wanted.
_MAX_SEARCHED = 2000


@dataclass(frozen=True, eq=False)
class Debiased:
    """Estimates for some `columns`, whose covariance is ``factor @ factor.T``.

    Where `outcomes` is not 0 it says why there is no estimate. The numbers are then 0, except in
    a term that is partly identified. There they hold that part, which serves only to test the term.
    """

    columns: Ints
    params: Floats
    factor: Floats
    outcomes: Ints


class Debiasing(NamedTuple):
    """The `debiased` estimates, with what went into them, which is there only to check."""

    debiased: Debiased
    initial: Floats
    information: Information
    unpenalized: Ints
    terms: list[WholeTerm]


class _Start(NamedTuple):
    """What steps 1 and 2 give."""

    information: Information
    unpenalized: Unpenalized
    # The columns whose estimate is infinite.
    separated: Ints
    # Whether they predict nearly every row perfectly.
    separate_all: bool


def debias(
    problem: Problem, initial: Floats, wanted: Ints, spec: Spec, n_jobs: int, progress: bool | None
) -> Debiasing:
    """Estimate the `wanted` columns, given in rising order."""
    check_clusters(problem)
    # The intercept is the linear predictor where all columns are 0, so it needs every slope.
    needed = np.arange(problem.n_columns) if problem.intercept in wanted else wanted
    limits.check_design(problem.n_rows, 3 * len(needed))
    terms = whole_terms(spec)
    with fold_workers(n_jobs) as workers, progress_bar(progress, "Debiasing", 1) as bar:
        problem = cap_error(problem, supported_error_shares(problem, initial))
        start = _start(problem, initial, needed, terms, workers)
        # The remainder needs the steps of the support too.
        targets = np.union1d(needed, start.information.support)
        targets, found = _all_steps(start, targets, terms, workers, bar.update)

    if problem.intercept in wanted:
        move_center_to_origin(start.information, found)
    debiased = _in_units_of_data(start, targets, found, wanted)
    _warn_of_failed_searches(debiased, spec.names)
    return Debiasing(debiased, initial, start.information, start.unpenalized.columns, terms)


def _start(
    problem: Problem, initial: Floats, needed: Ints, terms: list[WholeTerm], workers: Workers
) -> _Start:
    """Solve the unpenalized columns, and form the information there (steps 1 and 2)."""
    information = information_at(problem, initial, len(needed))
    searched = np.arange(problem.n_columns)
    if problem.n_columns > _MAX_SEARCHED:
        searched = np.union1d(needed, information.support)
    chosen = choose_unpenalized(information, searched, terms, workers)
    separated = separating_columns(problem, np.arange(problem.n_columns))
    separate_all = False
    if len(chosen):
        solved = solve_columns(problem, initial, unpenalized_block(information, chosen).columns)
        separated = np.union1d(separated, solved.separated)
        separate_all = solved.separate_all
        if not solved.has_root:
            warn(
                f"The corrected equations of the {len(chosen):,} unpenalized columns have no root, "
                "so their estimates are one step from the shrunken fit, and may be too near zero. "
                "Check the stated error, and see how much rests on it with sensitivity().",
                ConvergenceWarning,
            )
        information = information_at(problem, solved.initial, len(needed))
    unpenalized = unpenalized_block(information, chosen, separated)
    return _Start(information, unpenalized, separated, separate_all)


def _all_steps(
    start: _Start,
    targets: Ints,
    terms: list[WholeTerm],
    workers: Workers,
    advance: Callable[[float], object],
) -> tuple[Ints, Steps]:
    """Return the targets, with the rest of their terms, and a step for each (steps 3 to 5)."""
    information = start.information
    sandwich = Sandwich(information)
    largest_term = min(information.effective_rows / 2, MAX_UNPENALIZED)
    terms = [term for term in terms if len(term.with_margins) <= largest_term]
    terms = [term for term in terms if np.isin(term.columns, targets).any()]
    in_terms = np.concatenate([targets[:0], *(term.columns for term in terms)])
    intercept = targets[targets == information.problem.intercept]
    singles = np.setdiff1d(targets, np.union1d(in_terms, intercept))
    columns = np.concatenate([in_terms, singles, intercept])

    def steps_of(task: WholeTerm | Ints) -> Steps:
        if isinstance(task, WholeTerm):
            unpenalized = start.unpenalized
            if not np.isin(task.with_margins, unpenalized.columns).all():
                joined = np.union1d(unpenalized.columns, task.with_margins)
                unpenalized = unpenalized_block(information, joined, start.separated)
            steps = term_steps(sandwich, unpenalized, task.columns)
        else:
            steps = column_steps(sandwich, start.unpenalized, task)
        advance(len(steps.steps) / len(columns) * (1 - 1e-9))  # rounding must not pass 100%
        return steps

    tasks: list[WholeTerm | Ints] = [*terms, *batches(singles, information.problem)]
    parts = workers.map(steps_of, tasks)
    if len(intercept):
        parts.append(center_step(sandwich, start.unpenalized))
    order = np.argsort(columns)
    return columns[order], Steps(
        steps=np.concatenate([part.steps for part in parts])[order],
        influence=covariance_factor([part.influence for part in parts])[order],
        remainder=np.concatenate([part.remainder for part in parts])[order],
        statuses=np.concatenate([part.statuses for part in parts])[order],
    )


def initial_errors(information: Information, targets: Ints, found: Steps) -> Floats:
    """Return the size of the initial estimate's error in each column of the support (step 5).

    It is taken to be the column's step, or the whole coefficient if the column has no step.
    """
    places = np.searchsorted(targets, information.support)
    coefficients = (information.initial * information.problem.scale)[information.support]
    return np.where(found.statuses[places] == FOUND, found.steps[places], coefficients)


def _in_units_of_data(start: _Start, targets: Ints, found: Steps, wanted: Ints) -> Debiased:
    """Return the wanted estimates, with a covariance that includes the remainder's."""
    information = start.information
    problem = information.problem
    places = np.searchsorted(targets, wanted)
    sampling = found.influence[places]
    remainder = found.remainder[places] * initial_errors(information, targets, found)
    factor = compact_factor(np.hstack([sampling, remainder])) / problem.scale[wanted, None]
    factor = equations.estimate_change(problem, factor)
    params = information.initial[wanted] + found.steps[places] / problem.scale[wanted]

    statuses = found.statuses[places]
    is_intercept = wanted == problem.intercept
    is_separated = np.isin(wanted, start.separated) & ~is_intercept
    is_separated |= is_intercept & start.separate_all
    # A column in a linear relation has influence only if its term is partly identified.
    is_partly_identified = (statuses == COLLINEAR) & sampling.any(axis=1) & ~is_intercept
    has_numbers = is_partly_identified | ((statuses == FOUND) & ~is_separated)
    if problem.intercept in start.separated:  # it is infinite if the reference level separates
        is_separated |= is_intercept & (statuses == COLLINEAR)
    statuses[is_separated] = SEPARATED
    return Debiased(wanted, params * has_numbers, factor * has_numbers[:, None], statuses)


def _warn_of_failed_searches(debiased: Debiased, names: list[str]) -> None:
    """Warn of columns that have no estimate because the search for a direction gave up."""
    failed = debiased.columns[np.isin(debiased.outcomes, (NOT_CONVERGED, TOO_MANY_COLUMNS))]
    if len(failed):
        warn(
            f"There is no estimate for {listing(names[j] for j in failed)}: the adjustment for "
            "the other columns could not be completed, because too many are closely related. "
            "Drop redundant columns, and center variables before multiplying them.",
            ConvergenceWarning,
        )
