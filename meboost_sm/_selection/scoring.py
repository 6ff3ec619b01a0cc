"""Held-out deviances of candidates.

A candidate has coefficients in each fold. Its ray leads there from that fold's empty
model, and calibration moves along the ray. That solves the intercept and kept terms
again exactly for least squares; for other families the intercept is then solved anew.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from .._boosting import BlockProducts, Sample
from .._core import Variance, add_ray_forms
from .._support import Bools, Floats, Ints
from .calibration import calibrate, calibrate_quadratic
from .folds import Blocks

_LEAST_RELIABILITY, _SCORING_STEPS = 0.25, 3


@dataclass(frozen=True)
class Scores:
    """One row for each candidate. The deviances are sums within blocks.

    `calibrated` is the corrected deviance with the ray times `factor` and the intercept
    solved again. `trusted` says whether that deviance may be believed.
    """

    observed: Floats
    corrected: Floats
    calibrated: Floats
    factor: Floats
    trusted: Bools

    @staticmethod
    def join(parts: "list[Scores]") -> "Scores":
        """Stack the candidates of several parts."""
        names = [field.name for field in fields(Scores)]
        return Scores(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def take(self, rows: slice) -> "Scores":
        """Return some of the candidates."""
        return Scores(*(getattr(self, field.name)[rows] for field in fields(Scores)))


def _polynomial(coefficients: Floats, factors: Floats) -> Floats:
    c = factors[:, None]
    result = c * coefficients[2]  # in place from here on, since these arrays can be large
    result += coefficients[1]
    result *= c
    result += coefficients[0]
    return result


class Scorer(ABC):
    """Scores candidates against the empty models in `starts`, one for each fold.

    `width` is roughly the memory, in cells, that one candidate needs.
    """

    def __init__(self, sample: Sample, blocks: Blocks, starts: Floats) -> None:
        self.sample, self.blocks, self.starts = sample, blocks, starts
        self.width = sample.problem.n_rows + starts.size
        error = sample.error
        self._kept_have_error = np.isin(error.rows[error.values != 0], sample.problem.free).any()

    @abstractmethod
    def score(self, points: Floats, calibrated: bool) -> Scores:
        """Score `points`, whose axes are fold, candidate and column."""

    def yardstick(self, points: Floats) -> tuple[Floats, Floats] | None:
        """Return each candidate's factor and loss by regression calibration.

        None means that they are those of the corrected loss.
        """
        return None

    def shift_at(self, points: Floats, factor: float) -> float:
        """Return the move of the intercept that solves it, for one candidate times `factor`."""
        return 0.0

    def _along_rows(self, vectors: Floats) -> Floats:
        """Return each held-out row's product with its fold's vectors."""
        result = np.empty((vectors.shape[1], self.sample.problem.n_rows))
        for fold, rows in enumerate(self.sample.folds):
            columns, used = self.sample.gather(rows), vectors[fold]
            active = used.any(axis=0)
            if 3 * np.count_nonzero(active) < len(active):
                columns, used = columns[active], used[:, active]
            np.matmul(used, columns, out=result[:, rows])
        return result

    def _error_variances(self, rays: Floats, multipliers: Floats, bounds: Ints) -> Floats:
        """Return q's coefficients of 1, c and c**2, for rows or blocks cut at `bounds`."""
        result = np.empty((3, rays.shape[1], bounds[-1]))
        entries = self.sample.error.entries
        for fold, start in enumerate(self.starts):
            part = slice(bounds[fold], bounds[fold + 1])
            forms = np.zeros((3, rays.shape[1], len(multipliers)))
            add_ray_forms(entries, start, rays[fold], forms)
            if len(multipliers) == 1:
                np.multiply(forms, multipliers[0, part], out=result[:, :, part])
            else:
                np.matmul(forms, multipliers[:, part], out=result[:, :, part])
        return result

    def _kept_share(self, points: Floats, q: Floats, multipliers: Floats, bounds: Ints) -> Variance:
        """Return the part of q that the observed deviance corrects: that of kept terms.

        They are solved with their error corrected. A loss that ignored it would count
        their correction as harm, and so reject the very confounders that enlarge it.
        """
        if not self._kept_have_error:
            return 0.0
        boosted = points.copy()
        boosted[..., self.sample.problem.free] = 0.0
        return q.sum(axis=0) - self._error_variances(boosted, multipliers, bounds)[2]


class LeastSquaresScorer(Scorer):
    """Each block's deviance is a quadratic in the factor, so three sums describe it."""

    def __init__(
        self, sample: Sample, blocks: Blocks, starts: Floats, products: list[BlockProducts] | None
    ) -> None:
        super().__init__(sample, blocks, starts)
        self._products = products
        self._multipliers = blocks.sums(sample.error.multipliers * sample.mass)
        self._bounds = np.append(blocks.first_of_fold, len(blocks.starts))
        if products is None:
            self._residual = sample.response - self._along_rows(starts[:, None])[0]
            self._empty = blocks.sums(sample.mass * self._residual**2)
        else:
            self.width = 2 * starts.size
            self._slopes = [p.crosses - p.grams @ s for p, s in zip(products, starts, strict=True)]
            explained = [
                (p.crosses + slopes) @ start
                for p, slopes, start in zip(products, self._slopes, starts, strict=True)
            ]
            self._empty = blocks.sums(sample.mass * sample.response**2) - np.concatenate(explained)

    def _squares(self, rays: Floats) -> Floats:
        squares = np.empty((3, rays.shape[1], len(self._empty)))
        squares[0] = self._empty
        if self._products is None:
            z = self._along_rows(rays)
            squares[1] = self.blocks.sums(z * (-2 * self.sample.mass * self._residual))
            squares[2] = self.blocks.sums(z * z * self.sample.mass)
            return squares
        for fold, products in enumerate(self._products):
            part = slice(self._bounds[fold], self._bounds[fold + 1])
            active = np.flatnonzero(rays[fold].any(axis=0))
            used, grams = rays[fold][:, active], products.grams[:, active[:, None], active]
            squares[1, :, part] = -2 * used @ self._slopes[fold][:, active].T
            squares[2, :, part] = np.einsum("bck,ck->cb", used @ grams, used)
        return squares

    def score(self, points: Floats, calibrated: bool) -> Scores:
        rays = points - self.starts[:, None]
        squares = self._squares(rays)
        q = self._error_variances(rays, self._multipliers, self._bounds)
        reliable = q[2].sum(axis=1) <= (1 - _LEAST_RELIABILITY) * squares[2].sum(axis=1)
        observed = squares.sum(axis=0) - self._kept_share(
            points, q, self._multipliers, self._bounds
        )
        deviance = np.subtract(squares, q, out=q)
        count = rays.shape[1]
        factor, overfitted = (
            calibrate_quadratic(*deviance.sum(axis=2)) if calibrated else _uncalibrated(count)
        )
        return Scores(
            observed,
            deviance.sum(axis=0),
            _polynomial(deviance, factor),
            factor,
            reliable & ~overfitted,
        )


class RowScorer(Scorer):
    """Any family, row by row.

    A family whose loss has tails too heavy to calibrate by names another as its `judge`. Its
    observed loss then solves the intercept again, because the corrected intercept fits
    measured covariates so badly that it would stop the path before the signal is in.
    """

    def __init__(self, sample: Sample, blocks: Blocks, starts: Floats) -> None:
        super().__init__(sample, blocks, starts)
        self._empty = sample.offset + self._along_rows(starts[:, None])[0]
        self.width += 3 * sample.problem.n_rows
        self._judge = sample.family.judge

    def _leveled(self, factors: Floats, z: Floats, q: Floats) -> tuple[Floats, Floats, Floats]:
        sample = self.sample
        eta, variance = self._empty + factors[:, None] * z, _polynomial(q, factors)
        if sample.problem.intercept is None:
            return eta, variance, np.zeros(len(eta))
        shift = self._judge.level(sample.outcome, eta, variance)
        return eta + shift[:, None], variance, shift

    def score(self, points: Floats, calibrated: bool) -> Scores:
        sample, judge = self.sample, self._judge
        o, weights = sample.outcome, sample.weights
        z, q = self._along(points)

        def profile(factors: Floats, which: Ints) -> Floats:
            ray, forms = (z, q) if len(which) == len(z) else (z[which], q[:, which])
            eta, variance, _ = self._leveled(factors, ray, forms)
            r, c, deviance = judge.factors_and_deviance(o, eta, variance)
            terms = ((r, ray), (c, forms[1]), (c, forms[2]))
            direct, linear, square = (np.einsum("ki,ki,i->k", a, b, weights) for a, b in terms)
            return np.array([direct + linear / 2 + factors * square, deviance @ weights])

        def sums(rows: Floats) -> Floats:
            return self.blocks.sums(rows * weights)

        eta = self._empty + z
        corrected = sums(sample.family.held_out_deviance(o, eta, q.sum(axis=0)))
        kept = self._kept_share(points, q, sample.error.multipliers, self.blocks.bounds)
        if judge != sample.family and sample.problem.intercept is not None:
            eta += sample.family.level(o, eta, kept)[:, None]
        observed = sums(sample.family.held_out_deviance(o, eta, kept))
        if not calibrated:
            factor, overfitted = _uncalibrated(len(z))
            return Scores(observed, corrected, corrected, factor, ~overfitted)
        factor, overfitted = calibrate(profile, len(z))
        eta, variance, _ = self._leveled(factor, z, q)
        centered = z - np.average(z, axis=1, weights=weights)[:, None]
        reliable = q[2] @ weights <= (1 - _LEAST_RELIABILITY) * (centered**2 @ weights)
        rescaled = sums(judge.held_out_deviance(o, eta, variance))
        return Scores(observed, corrected, rescaled, factor, reliable & ~overfitted)

    def yardstick(self, points: Floats) -> tuple[Floats, Floats]:
        # The error enters through its variance alone, so no tail of the data can inflate it.
        o, weights, judge = self.sample.outcome, self.sample.weights, self._judge
        z, q = self._along(points)
        share, exact = weights / weights.sum(), np.zeros((3, 1, 1))
        contrast = judge.against_peers(o, self._empty, 0.0, z)
        variance = (contrast - (contrast @ share)[:, None]) ** 2 @ share
        noise = np.minimum(q[2] @ share / variance, 1 - _LEAST_RELIABILITY)
        naive = 1 - noise
        for _ in range(_SCORING_STEPS):
            eta = self._leveled(naive, z, exact)[0]
            mass = weights * judge.fisher_weights(o, eta)
            centered = contrast - ((contrast * mass).sum(axis=1) / mass.sum(axis=1))[:, None]
            pull = (judge.score_factors(o, eta, 0.0)[0] * z) @ weights
            naive = np.clip(naive + pull / (mass * centered**2).sum(axis=1), naive / 2, 2 * naive)
        empty, fitted = (
            judge.deviance(o, self._leveled(c, z, exact)[0], 0.0) @ share
            for c in (np.zeros(1), naive)
        )
        factor = (naive + q[1] @ share / (2 * variance)) / (1 - noise)
        return factor, (fitted - empty) * (1 - noise) * (factor / naive) ** 2

    def shift_at(self, points: Floats, factor: float) -> float:
        return float(self._leveled(np.array([factor]), *self._along(points))[2][0])

    def _along(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the held-out rows' change in eta along each ray, and q's polynomial."""
        rays = points - self.starts[:, None]
        q = self._error_variances(rays, self.sample.error.multipliers, self.blocks.bounds)
        return self._along_rows(rays), q


def _uncalibrated(count: int) -> tuple[Floats, Bools]:
    return np.ones(count), np.zeros(count, dtype=bool)


def make_scorer(
    sample: Sample, blocks: Blocks, starts: Floats, products: list[BlockProducts] | None = None
) -> Scorer:
    """Return the scorer for the sample's family."""
    if sample.is_quadratic:
        return LeastSquaresScorer(sample, blocks, starts, products)
    return RowScorer(sample, blocks, starts)
