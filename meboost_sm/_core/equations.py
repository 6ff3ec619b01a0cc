"""The corrected score equations of a problem, and Newton's method for them."""

import numpy as np

from .._support import Floats, Ints
from .problem import Problem

# Eigenvalues, as shares of the largest, that count as zero and as negative.
_FLAT, _NEGATIVE = 1e-13, -1e-9
_SMALLEST_SHARE, _TRIAL_STEPS = 1 / 256, 8


def predictors(problem: Problem, beta: Floats) -> tuple[Floats, Floats]:
    """Return each row's linear predictor eta and its error variance q."""
    return beta @ problem.columns + problem.offset, problem.error.quadratic(beta)


def deviance(problem: Problem, beta: Floats) -> float:
    """Return the corrected deviance, summed over rows."""
    rows = problem.family.deviance(problem.outcome, *predictors(problem, beta))
    return float(rows @ problem.weights)


def dispersion(problem: Problem, beta: Floats) -> float:
    """Return the corrected dispersion."""
    return problem.family.dispersion(problem.outcome, *predictors(problem, beta))


def score(problem: Problem, beta: Floats) -> Floats:
    """Return the corrected score, summed over rows."""
    r, c = problem.family.score_factors(problem.outcome, *predictors(problem, beta))
    mix = problem.error.multipliers @ (problem.weights * c)
    return problem.columns @ (problem.weights * r) + mix @ problem.error.products(beta)


def score_rows(problem: Problem, beta: Floats) -> Floats:
    """Return each row's weighted corrected score, as columns x rows."""
    d = problem.error.products(beta).T @ problem.error.multipliers
    rows = problem.family.score_rows(
        problem.outcome, *predictors(problem, beta), problem.columns, d
    )
    return problem.weights * rows


def information_rows(problem: Problem, beta: Floats, over: Ints) -> list[tuple[Floats, Floats]]:
    """Return pairs (u, v) of columns x rows. A row's information is sum(u v') - c Delta."""
    family, o, (eta, q) = problem.family, problem.outcome, predictors(problem, beta)
    x, products = problem.columns[over], problem.error.products(beta)[:, over]
    if not products.any() or family.least_squares(o.y):
        return [(x, -o.weights * family.respond(o, eta, q, x)[0])]
    d = products.T @ problem.error.multipliers
    r, c = family.respond(o, eta, q, x, 2 * d)
    return [(x, -o.weights * r), (d, -o.weights * c)]


def information(problem: Problem, beta: Floats, over: Ints) -> Floats:
    """Return minus the derivative of the score, for the coefficients `over`."""
    order = np.argsort(over)
    result = np.sum([u @ v.T for u, v in information_rows(problem, beta, over[order])], axis=0)
    c = problem.family.score_factors(problem.outcome, *predictors(problem, beta))[1]
    problem.error.take_columns(over[order]).subtract_from(result, problem.weights * c)
    back = np.argsort(order)
    return result[np.ix_(back, back)]


def estimate_slopes(problem: Problem, beta: Floats, estimates: Ints) -> Floats:
    """Return the summed score's derivative by some of the estimates behind the error."""
    error, family, o, shifts = problem.error, problem.family, problem.outcome, problem.error.shifts
    slopes = np.zeros((len(estimates), problem.n_columns))
    if not len(estimates):
        return slopes
    eta, q = predictors(problem, beta)
    r, c = family.score_factors(o, eta, q)

    def effect(d_eta: Floats | float, d_q: Floats | float) -> Floats:
        d_r, d_c = (o.weights * change for change in family.respond(o, eta, q, d_eta, d_q))
        return d_r @ problem.columns.T + d_c @ error.multipliers.T @ error.products(beta)

    # An entry of Delta changes the score through q, and directly through Delta beta.
    own = np.isin(error.parameters, estimates)
    which = np.searchsorted(estimates, error.parameters[own])
    rows, components = error.rows[own], error.components[own]
    pushes = (error.slopes * beta[error.columns])[own]
    forms = np.zeros((len(estimates), len(error.multipliers)))
    np.add.at(forms, (which, components), pushes * beta[rows])
    slopes += forms @ effect(0.0, error.multipliers)
    np.add.at(slopes, (which, rows), pushes * (error.multipliers @ (o.weights * c))[components])
    # A shift of a column changes it through eta, and directly through w.
    own = np.isin(shifts.parameters, estimates)
    which = np.searchsorted(estimates, shifts.parameters[own])
    columns, values = shifts.columns[own], shifts.values[own]
    np.add.at(slopes, which, beta[columns, None] * effect(values, 0.0))
    np.add.at(slopes, (which, columns), values @ (o.weights * r))
    return slopes


def collinear(gram: Floats) -> Ints:
    """Return the columns, of size near 1, that are in some exact linear relation."""
    values, vectors = np.linalg.eigh(gram)
    return np.flatnonzero(
        np.abs(vectors[:, values <= 1e-12 * max(values[-1], 1)]).sum(axis=1) > 1e-4
    )


def invert(matrix: Floats, spread: Floats, flat: float = _FLAT) -> Floats | None:
    """Return the pseudo-inverse of an information matrix, or None if it is indefinite.

    `spread` holds the size of each column, so that the rank does not depend on units.
    Eigenvalues below the share `flat` of the largest count as zero.
    """
    if not matrix.size:
        return matrix
    if not np.isfinite(matrix).all():
        return None
    units = np.outer(spread, spread)
    scaled = matrix / units
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    largest = np.abs(values).max()
    if values[0] < _NEGATIVE * largest:
        return None
    basis = vectors[:, values > flat * largest]
    return basis @ np.linalg.solve(basis.T @ scaled @ basis, basis.T) / units


def score_tolerance(problem: Problem, beta: Floats) -> float:
    """Return a mean score that counts as zero for a column of size 1."""
    family, o, weights = problem.family, problem.outcome, problem.weights
    eta, q = predictors(problem, beta)
    size = family.score_factors(o, eta, q)[0] ** 2
    rounding = family.fisher_weights(o, eta) ** 2 * (eta**2 + (family.least_squares(o.y) is None))
    return float(np.sqrt(np.average(1e-22 * size + 1e-26 * rounding, weights=weights)))


def _newton(
    problem: Problem, beta: Floats, over: Ints, *, naive: bool, trial: int = 0
) -> Floats | None:
    """Solve the equations `over`, or return None.

    The naive equations have a loss, so they can be solved from afar. The corrected ones
    have spurious far roots, so every step must be whole and must shrink the score.
    With `trial`, return whatever that many steps reach.
    """
    spread = problem.spread[over]
    zero = score_tolerance(problem, beta) * problem.weights.sum() * spread
    gradient = score(problem, beta)[over]
    for count in range(1, 201 if naive else 31):
        inverse = invert(information(problem, beta, over), spread)
        if inverse is None and naive:
            x, eta = problem.columns[over], predictors(problem, beta)[0]
            weights = problem.weights * problem.family.fisher_weights(problem.outcome, eta)
            x = problem.family.against_peers(problem.outcome, eta, 0.0, x)
            inverse = invert((x * weights) @ x.T, spread)
        if inverse is None:
            return None
        step = np.zeros_like(beta)
        step[over] = inverse @ gradient
        if count == trial or np.all(np.abs(gradient) <= zero):
            return beta
        if naive:
            step = _downhill(problem, beta, step)
        beta, before = beta + step, gradient @ inverse @ gradient
        gradient = score(problem, beta)[over]
        if np.all(np.abs(gradient) <= zero):
            continue
        if not naive and not gradient @ inverse @ gradient < before / 2:
            return None
    return None


def _downhill(problem: Problem, beta: Floats, step: Floats) -> Floats:
    start = deviance(problem, beta)
    for _ in range(40):
        if deviance(problem, beta + step) <= start + 1e-9 * abs(start):
            break
        step = step / 2
    return step


def naive_root(problem: Problem, start: Floats, over: Ints) -> Floats | None:
    """Solve the equations `over` as if those columns were exact; hold the others fixed."""
    with np.errstate(all="ignore"):
        beta = start.copy()
        if problem.intercept is not None and problem.intercept in over:
            eta, q = predictors(problem, beta)
            level = problem.family.level(problem.outcome, eta, q)
            beta[problem.intercept] += level / problem.columns[problem.intercept, 0]
        return _newton(problem, beta, over, naive=True)


def corrected_root(problem: Problem, naive: Floats, over: Ints) -> tuple[Floats, float]:
    """Follow the root from the naive one as the error grows to its stated size.

    Returns the last root and the share of the error that it allows for: 1 on success.
    """
    beta, reached, stride = naive, 0.0, 1.0
    with np.errstate(all="ignore"):
        while reached < 1 and stride >= _SMALLEST_SHARE:
            share = min(1.0, reached + stride)
            root = _newton(problem.with_error_scaled(share), beta, over, naive=False)
            if root is None:
                stride /= 2
            else:
                beta, reached = root, share
    return beta, reached


def solve_free(problem: Problem, start: Floats) -> Floats | None:
    """Solve the intercept and the kept terms, holding the other coefficients fixed."""
    free = problem.free
    if not len(free):
        return start
    if not np.isin(problem.error.rows[problem.error.values != 0], free).any():
        return naive_root(problem, start, free)
    naive = naive_root(problem.with_error_scaled(0.0), start, free)
    if naive is None:
        return None
    beta, reached = corrected_root(problem, naive, free)
    return beta if reached == 1 else None


def separated_columns(problem: Problem, beta: Floats, over: Ints) -> Ints:
    """Return the columns along which a fit to events has run off to infinity."""
    family, o, weights = problem.family, problem.outcome, problem.weights
    if not family.fixed_dispersion or not len(over):
        return over[:0]
    x = problem.columns[over] / problem.spread[over, None]
    values, vectors = np.linalg.eigh((x * weights) @ x.T)
    real = values > 1e-10 * values[-1]
    whitening = vectors[:, real] / np.sqrt(values[real])
    x = whitening.T @ x
    eta = predictors(problem, beta)[0]
    fisher = weights * family.fisher_weights(o, eta)
    values, vectors = np.linalg.eigh((family.against_peers(o, eta, 0.0, x) * fisher) @ x.T)
    flat = np.zeros(problem.n_rows)
    typical = family.fisher_weights(o, flat + family.level(o, flat, 0.0)).mean()
    # Little information can also come from one extreme value. Only under separation does
    # Newton's method still want to go on.
    pull = np.abs(score(problem, beta)[over] / problem.spread[over] @ whitening @ vectors)
    moving = pull * np.abs(vectors.T @ x).max(axis=1) > 0.1 * values
    runaway = (values < 1e-6 * typical) & (moving | (values < 1e-13 * typical))
    escape = np.abs(whitening @ vectors[:, runaway]).sum(axis=1)
    return over[escape > 1e-3 * escape.max()]


def escaping_columns(problem: Problem) -> Ints:
    """Return the columns that run off to infinity, in a fit to events that has overflowed."""
    every = np.arange(problem.n_columns)
    with np.errstate(all="ignore"):
        beta = _newton(problem, np.zeros(len(every)), every, naive=True, trial=_TRIAL_STEPS)
    if beta is None or not problem.family.fixed_dispersion:
        return every[:0]
    sizes = np.abs(beta) * problem.spread
    return every[sizes > max(_TRIAL_STEPS, sizes.max() / 10)]
