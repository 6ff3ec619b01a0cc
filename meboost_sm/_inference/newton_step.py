"""One Newton step from a pilot, with a regularized inverse of the information."""

import numpy as np
from scipy import linalg, sparse
from scipy.special import ndtri

from .._core import Problem, Variance, equations
from .._support import Floats, Ints
from .direction_kernel import COLLINEAR, FOUND, NO_SIGNAL, Exempt, Tuning, find_directions
from .sandwich import Nuisance, unit_sums, unit_totals

_MOST_LEVERAGE, _FEW_UNITS, _FEW_EVENTS = 0.8, 3, 30
_GRAM_CELLS = 2**24
_MOST_MEMBERS = 1500
_VANISHED = 1e-10


def _tuning(n: float, p: int) -> Tuning:
    """Return the kernel's tuning for n rows of equal weight and p columns."""
    # Few columns need little penalty; very many need enough to keep most of them out.
    penalty = max(min(1.5, 2.5 * np.sqrt(p / n)), -ndtri(min(0.5, n / (6 * p))))
    # Signal below two standard errors of a variance cannot be told from none.
    floor = min(0.3, 2 * np.sqrt(2 / n))
    most = int(min(max(n / 2, 2), _MOST_MEMBERS))
    return penalty / np.sqrt(n), 4 * max(penalty, 1.5) / np.sqrt(n), floor, _VANISHED, most


def _size_and_concentration(parts: Floats) -> tuple[Floats, Floats]:
    """Return each row's sum, and 1 over the number of equal parts that it amounts to."""
    total = parts.sum(axis=1)
    return total, np.einsum("ji,ji->j", parts, parts) / np.where(total > 0, total, 1.0) ** 2


class NewtonStep:
    """The information and the rows' scores at the pilot, on standardized columns.

    The intercept is profiled out, by centering the columns with the information's weights.
    """

    def __init__(self, problem: Problem, pilot: Floats, n_targets: int, exempt: Ints) -> None:
        self.problem, error = problem, problem.error
        support = np.union1d(np.flatnonzero(pilot), problem.kept)
        self.support = support[support != problem.intercept]
        self.at = equations.predictors(problem, pilot)
        self.r = problem.family.score_factors(problem.outcome, *self.at)[0]
        h, shift, surprise = problem.family.expected_information(problem.outcome, *self.at)
        self.share = problem.weights / problem.weights.sum()
        self.mass = self.share * h
        # The number of rows with equal information that these rows amount to.
        self.n = self.mass.sum() ** 2 / (self.mass @ (self.mass / problem.counts))
        self.estimated = Nuisance.of_error(problem, pilot, problem)

        self.pushes = error.products(pilot).T / problem.spread[:, None]
        u, v = self._information_rows(self.pushes @ (error.multipliers * shift))
        diagonal, p = np.einsum("ji,ji->j", u, v), problem.n_columns
        diagonal[diagonal < 1e-12 * self.mass.sum()] = 0.0
        dense = p <= problem.n_rows or (p * p <= _GRAM_CELLS and p < 100 * n_targets)
        self.measured = u @ v.T if dense else np.empty((0, 0)), u, v, diagonal
        self._allow_for_fitting(u[self.support], surprise)

        values = error.summed_values(self.mass * self.left_out)
        values = values / (problem.spread[error.rows] * problem.spread[error.columns])
        self.noise = noise = sparse.csc_matrix((values, (error.rows, error.columns)), (p, p), float)
        starts, rows = (part.astype(np.int64) for part in (noise.indptr, noise.indices))
        self.error = starts, rows, noise.data, noise.diagonal()
        self.tuning = _tuning(self.n, p)
        self.exempt = self.with_signal(exempt)
        # A direction is blind to exempt columns, and so to what the pilot has fitted with them.
        penalized = np.isin(self.support, self.exempt[0], invert=True)
        self.gain = 1 / (
            1 - (1 - self.share @ self.left_out) * (penalized.sum() + 1) / (len(penalized) + 1)
        )

    def with_signal(self, columns: Ints) -> Exempt:
        """Return those of some columns that can be solved together, and their inverse."""
        _, u, v, diagonal = self.measured
        g = u[columns] @ v[columns].T
        a = g - self.noise[columns][:, columns].toarray()
        left, taken = np.array([g, a]), []
        for k, j in enumerate(columns):
            spread, signal = left[:, k, k]
            if spread > _VANISHED * diagonal[j] and signal >= self.tuning[2] * spread:
                left -= left[:, :, k, None] * left[:, None, k] / left[:, k, k, None, None]
                taken.append(k)
        return columns[taken], np.ascontiguousarray(np.linalg.inv(a[np.ix_(taken, taken)]))

    def explained(self, targets: Ints, share: float) -> Ints:
        """Return the targets of whose variance a few other columns leave less than a share."""
        p, (first, _, _, _, most) = self.problem.n_columns, self.tuning
        exact = np.zeros(p + 1, np.int64), targets[:0], np.zeros(0), np.zeros(p)
        penalty = max(2 * first, min(3 / np.sqrt(self.n), 0.2))
        m, outcomes = np.zeros((len(targets), p)), np.zeros(len(targets), np.int64)
        tuning = penalty, penalty, 0.0, share, most
        find_directions(self.measured, exact, self.exempt, tuning, targets, m, outcomes)
        return targets[outcomes == COLLINEAR]

    def _information_rows(self, v: Floats) -> tuple[Floats, Floats]:
        """Set `x`, and return U and V with G = U V'. `v` comes in as what V adds to the columns."""
        problem = self.problem
        self.x = (problem.columns - problem.center[:, None]) / problem.spread[:, None]
        v += self.x
        lean = (problem.intercept is not None) * (v @ self.mass) / self.mass.sum()
        v -= lean[:, None]
        self.x -= lean[:, None]
        # Where each column is 0 on the scale of `x`, with the sign reversed.
        self.origin = (lean + problem.center / problem.spread) * (problem.variance > 0)
        v[problem.variance == 0] = 0.0
        u = problem.family.against_peers(problem.outcome, *self.at, v)
        v *= np.sqrt(self.mass)
        return v if u is v else u * np.sqrt(self.mass), v

    def _allow_for_fitting(self, selected: Floats, surprise: Variance) -> None:
        """Work out how much of each row's noise the pilot has fitted."""
        problem = self.problem
        basis = linalg.orth(selected.T, 1e-7).T if len(selected) else selected
        leverage = (basis**2).sum(axis=0)
        leverage += (problem.intercept is not None) * self.mass / self.mass.sum()
        leverage = np.minimum(leverage / problem.counts, _MOST_LEVERAGE)
        self.left_out = 1 - leverage
        if problem.groups is not None:
            # What a group's rows share, a fit absorbs with the leverage of their mean.
            sums = unit_sums(problem, np.vstack([self.mass, basis * np.sqrt(self.mass)]))
            shared = (sums[1:] ** 2).sum(axis=0) / np.maximum(sums[0], 1e-300)
            leverage = np.maximum(leverage, np.minimum(shared[problem.groups], _MOST_LEVERAGE))
        self.inflation = 1 + surprise * leverage / (1 - leverage)
        self.variances = self.share * self.mass / problem.counts
        squares = (self.share * self.r * self.inflation) ** 2 / problem.counts
        self.dispersion = squares.sum() / self.variances.sum()

    def _times_measured(self, m: Floats, columns: Ints) -> Floats:
        gram, left, right, _ = self.measured
        return m @ gram[columns].T if len(gram) else (m @ right) @ left[columns].T

    def solve(self, targets: Ints) -> tuple[Floats, Floats, Floats, Ints]:
        """Return each target's step, its units' shares of the error, leaks, and outcomes.

        A leak is how much of the pilot's error in a selected column stays in the estimate.
        """
        problem, count = self.problem, len(targets)
        m, outcomes = np.zeros((count, problem.n_columns)), np.zeros(count, np.int64)
        find_directions(self.measured, self.error, self.exempt, self.tuning, targets, m, outcomes)

        # A direction has fitted part of its target's error, as the pilot has.
        unfitted = 1 - np.maximum(np.count_nonzero(m, axis=1) - 1, 0)[:, None] / self.n
        columns = np.concatenate([targets, self.support])
        slopes = self._times_measured(m, columns)
        slopes -= self.gain * unfitted * (m @ self.noise[:, columns])
        own = np.diag(slopes)
        outcomes[(outcomes == FOUND) & (own <= 0)] = NO_SIGNAL
        scale = (outcomes == FOUND) / np.where(own > 0, own, 1.0)
        m *= scale[:, None]
        leaks = slopes[:, count:] * scale[:, None] - (targets[:, None] == self.support)

        family, o = problem.family, problem.outcome
        pushes = (unfitted * (m @ self.pushes)) @ (problem.error.multipliers * self.left_out)
        along = m @ self.x
        steps, shares = self._shares(family.score_rows(o, *self.at, along, pushes))
        along = family.against_peers(o, *self.at, along)
        totals, outside = self._with_estimates(shares, self._on_data(m))
        return steps, np.hstack([self._steadied(totals, along), outside]), leaks, outcomes

    def _on_data(self, m: Floats) -> Floats:
        """Return directions over the columns as given, in place of the profiled ones."""
        problem, result = self.problem, m / self.problem.spread
        if problem.intercept is not None:
            result[:, problem.intercept] = -(m @ self.origin) / problem.mean[problem.intercept]
        return result

    def _with_estimates(self, shares: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """Return the units' shares with those in the error's estimates, and an outside study's."""
        problem, estimates = self.problem, self.estimated.estimates
        slopes = directions @ self.estimated.slopes.T / problem.weights.sum()
        totals = unit_totals(problem, shares + slopes @ problem.error.influence[estimates])
        return totals, slopes @ problem.error.outside[estimates]

    def _steadied(self, totals: Floats, along: Floats) -> Floats:
        """Enlarge the units' shares where there are too few of them to show their variance."""
        problem = self.problem
        variance, doubt = _size_and_concentration(totals**2)
        parts = along**2 * self.variances
        expected, thinness = _size_and_concentration(unit_sums(problem, parts))
        # A few residuals can all be small by chance, as can those of many rows without an event.
        least = self.dispersion * np.minimum(1, _FEW_UNITS * thinness)
        if problem.family.fixed_dispersion:
            per_event = (along**2 * parts) @ (self.share / problem.counts) ** 2
            rarity = per_event / np.where(expected > 0, expected, 1.0) ** 2
            least = np.maximum(least, min(self.dispersion, 1) * np.minimum(1, _FEW_EVENTS * rarity))
        # A variance from few units is itself uncertain. A survey's t allows for that already.
        caution = 0 if problem.strata is not None else 0.5 if problem.groups is None else 2
        wanted = np.maximum(variance * (1 + caution * doubt), least * expected)
        return totals * np.sqrt(wanted / np.where(variance > 0, variance, 1.0))[:, None]

    def _shares(self, scores: Floats) -> tuple[Floats, Floats]:
        mean = scores @ self.share
        return self.gain * mean, (scores - mean[:, None]) * (self.share * self.inflation)

    def level(self) -> tuple[Floats, Floats]:
        """Return the step of the profiled intercept, and its units' shares of the error."""
        problem, total = self.problem, self.mass.sum()
        step, shares = self._shares(self.r[None] / total)
        constant = np.arange(problem.n_columns) == problem.intercept
        totals, outside = self._with_estimates(
            shares, constant[None] / (problem.mean[constant] * total)
        )
        return step, np.hstack([totals, outside])
