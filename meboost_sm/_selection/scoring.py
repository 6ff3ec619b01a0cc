"""The held-out deviances of candidates (method/selection.md, "Choosing a model", steps 3 to 5).

In each fold, a candidate's direction d leads from the coefficients b0 of that fold's empty model
to its own, and the rescaled candidate is b0 + factor * d. So a held-out row's linear predictor
is eta0 + factor * z, with z = w'd, and its error variance q is a quadratic in the factor.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from .._boosting import BlockProducts, Sample
from .._score import Family, RowValues, Variance, add_ray_forms
from .._utilities import Bools, Floats, Ints
from .blocks import Blocks
from .bound import AttenuationBound
from .profile_kernel import write_profiles
from .rescaling import (
    MIN_RELIABILITY,
    Profile,
    QuadraticInFactor,
    Rescaling,
    rescale,
    rescale_quadratic,
)

# Copying out the columns in use pays when they are less than this fraction of all.
_SPARSE_FRACTION = 1 / 3


@dataclass(frozen=True)
class Scores:
    """Held-out deviances, summed within blocks, with one row for each candidate.

    `observed` and `corrected` are those of the candidate as it is. `rescaled_corrected` is the
    corrected deviance at b0 + factor * d (step 4), and `trusted` says whether to believe it
    (step 5). The default rule compares those.
    """

    observed: Floats
    corrected: Floats
    rescaled_corrected: Floats
    factor: Floats
    trusted: Bools

    @staticmethod
    def join(parts: "list[Scores]") -> "Scores":
        """Stack the candidates of several parts. A single part is not copied."""
        if len(parts) == 1:
            return parts[0]
        names = [field.name for field in fields(Scores)]
        return Scores(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def take(self, candidates: slice) -> "Scores":
        """Return some of the candidates."""
        return Scores(*(getattr(self, field.name)[candidates] for field in fields(Scores)))


class Scorer(ABC):
    """Scores candidates, given as `points` whose axes are fold, candidate and column.

    `empty_models` holds b0 for each fold. `multipliers` are those of the error's components, for
    each row or summed within blocks, and `fold_bounds` says where each fold begins among those.
    The points hold all the columns, unless the scorer comes from `for_columns`.
    `cells_per_candidate` is roughly the memory that scoring one candidate needs.
    """

    cells_per_candidate: int

    def __init__(
        self,
        sample: Sample,
        blocks: Blocks,
        empty_models: Floats,
        multipliers: Floats,
        fold_bounds: Ints,
    ) -> None:
        self.sample = sample
        self.blocks = blocks
        self.empty_models = empty_models
        self._multipliers = multipliers
        self._fold_bounds = fold_bounds
        self._columns = np.arange(sample.problem.n_columns)
        self._error = sample.error
        self._unpenalized = sample.problem.unpenalized
        self._kept_have_error = np.isin(sample.error.error_prone, self._unpenalized).any()

    @abstractmethod
    def score(self, points: Floats, rescaled: bool) -> Scores:
        """Return the held-out deviances. Unless `rescaled`, every factor is 1."""

    def regression_calibration(self, points: Floats) -> float | None:
        """Return one candidate's k1 (step 7), or None for least squares, which needs no bound."""
        return None

    def intercept_shift(self, points: Floats, factor: float) -> float:
        """Return the change that solves the intercept's equation on the held-out rows (step 4).

        It is for one candidate rescaled by `factor`. Least squares needs none.
        """
        return 0.0

    def for_columns(self, columns: Ints) -> "Scorer":
        """Return a scorer of points that leave out all but some columns, where they are zero.

        `columns` must be in rising order, and include the unpenalized ones.
        """
        scorer = copy.copy(self)
        scorer.empty_models = self.empty_models[:, columns]
        scorer._columns = columns
        scorer._error = self._error.take_columns(columns)
        scorer._unpenalized = np.searchsorted(columns, self._unpenalized)
        return scorer

    def _directions(self, points: Floats) -> Floats:
        """Return d, for each fold and candidate."""
        return points - self.empty_models[:, None]

    def _held_out_products(self, vectors: Floats) -> Floats:
        """Return each row's product with the vectors of its own fold, as candidates x rows."""
        products = np.empty((vectors.shape[1], self.sample.problem.n_rows))
        for rows, own in zip(self.sample.folds, vectors, strict=True):
            columns = self.sample.centered_columns(rows)
            used = own.any(axis=0)
            has_all_columns = len(used) == len(columns)
            if has_all_columns and np.count_nonzero(used) >= _SPARSE_FRACTION * len(used):
                np.matmul(own, columns, out=products[:, rows])
            else:
                np.matmul(own[:, used], columns[self._columns[used]], out=products[:, rows])
        return products

    def _error_variance(self, directions: Floats) -> QuadraticInFactor:
        """Return q = (b0 + factor * d)' Delta (b0 + factor * d), for each row or block."""
        n_candidates = directions.shape[1]
        n_components = len(self._multipliers)
        q = np.empty((3, n_candidates, self._fold_bounds[-1]))
        for fold, empty_model in enumerate(self.empty_models):
            # The constant, linear and square coefficients of beta' D beta, for each component D.
            by_component = np.zeros((3, n_candidates, n_components))
            add_ray_forms(self._error.entries, empty_model, directions[fold], by_component)
            own = slice(self._fold_bounds[fold], self._fold_bounds[fold + 1])
            # For one component the two products are the same, and the first is faster.
            product = np.multiply if n_components == 1 else np.matmul
            product(by_component, self._multipliers[:, own], out=q[:, :, own])
        return QuadraticInFactor(*q)

    def _error_variance_of_kept(self, points: Floats, q: QuadraticInFactor) -> Variance:
        """Return the part of q that involves kept terms, which the observed deviance corrects.

        They are solved with their error corrected. A deviance that ignored this would count
        their correction as harm, and so reject the very confounders that enlarge it.
        """
        if not self._kept_have_error:
            return 0.0
        boosted = points.copy()
        boosted[..., self._unpenalized] = 0.0
        # The square coefficient does not involve b0: it is boosted' Delta boosted.
        q_of_boosted = self._error_variance(boosted).square
        return q.at_one() - q_of_boosted


class LeastSquaresScorer(Scorer):
    """Least squares, where a block's deviance is a quadratic in the factor.

    With e the empty model's residual, it is the weighted sum of (e - factor * z)**2 - q. The
    weights are the sample's `working_weights`, which for Wald with the inverse link include y.
    """

    def __init__(
        self, sample: Sample, blocks: Blocks, empty_models: Floats, multipliers: Floats
    ) -> None:
        fold_bounds = np.append(blocks.first_of_fold, len(blocks.starts))
        super().__init__(sample, blocks, empty_models, multipliers, fold_bounds)

    @abstractmethod
    def _sum_of_squares(self, directions: Floats) -> QuadraticInFactor:
        """Return the weighted sum of (e - factor * z)**2 within each block."""

    def score(self, points: Floats, rescaled: bool) -> Scores:
        directions = self._directions(points)
        squares = self._sum_of_squares(directions)
        q = self._error_variance(directions)
        deviance = QuadraticInFactor(
            squares.constant - q.constant, squares.linear - q.linear, squares.square - q.square
        )
        if rescaled:
            rescaling = rescale_quadratic(
                QuadraticInFactor(*(part.sum(axis=1) for part in deviance))
            )
        else:
            rescaling = Rescaling.none(points.shape[1])
        # With an intercept, least squares centers z, so its sum of squares gives its variance.
        reliable = q.square.sum(axis=1) <= (1 - MIN_RELIABILITY) * squares.square.sum(axis=1)
        return Scores(
            observed=squares.at_one() - self._error_variance_of_kept(points, q),
            corrected=deviance.at_one(),
            rescaled_corrected=deviance.at(rescaling.factor),
            factor=rescaling.factor,
            trusted=reliable & ~rescaling.reached_zero,
        )


class ResidualScorer(LeastSquaresScorer):
    """Least squares, from the held-out rows' residuals."""

    def __init__(self, sample: Sample, blocks: Blocks, empty_models: Floats) -> None:
        multipliers = blocks.sums(sample.error.multipliers * sample.working_weights)
        super().__init__(sample, blocks, empty_models, multipliers)
        self.cells_per_candidate = sample.problem.n_rows + empty_models.size
        self._residual = sample.response - self._held_out_products(empty_models[:, None])[0]
        self._empty_squares = blocks.sums(sample.working_weights * self._residual**2)

    def _sum_of_squares(self, directions: Floats) -> QuadraticInFactor:
        z = self._held_out_products(directions)
        weights = self.sample.working_weights
        return QuadraticInFactor(
            constant=self._empty_squares[None],
            linear=self.blocks.sums(z * (-2 * weights * self._residual)),
            square=self.blocks.sums(z * z * weights),
        )


class GramScorer(LeastSquaresScorer):
    """Least squares, from each block's W'W and W'y, at a cost that does not grow with the rows."""

    def __init__(
        self, sample: Sample, blocks: Blocks, empty_models: Floats, products: list[BlockProducts]
    ) -> None:
        multipliers = np.hstack([fold.multipliers for fold in products])
        super().__init__(sample, blocks, empty_models, multipliers)
        self.cells_per_candidate = 2 * empty_models.size
        self._grams = [fold.grams for fold in products]
        # W'e = W'y - W'W b0, and e'e = y'y - (W'y + W'e)'b0.
        self._residual_products = []
        explained = []
        for fold, empty_model in zip(products, empty_models, strict=True):
            residual_products = fold.crosses - fold.grams @ empty_model
            self._residual_products.append(residual_products)
            explained.append((fold.crosses + residual_products) @ empty_model)
        total_squares = np.concatenate([fold.squares for fold in products])
        self._empty_squares = total_squares - np.concatenate(explained)

    def _sum_of_squares(self, directions: Floats) -> QuadraticInFactor:
        linear = []
        square = []
        for d, grams, residual_products in zip(
            directions, self._grams, self._residual_products, strict=True
        ):
            n_blocks, n_columns, _ = grams.shape
            used = d.any(axis=0)
            has_all_columns = len(used) == n_columns
            if not has_all_columns or used.mean() < _SPARSE_FRACTION:
                d = d[:, used]
                columns = self._columns[used]
                grams = grams[:, columns[:, None], columns]
                residual_products = residual_products[:, columns]
            # One product for all blocks gives each W'W d, as blocks x columns x candidates.
            stacked = grams.reshape(n_blocks * d.shape[1], d.shape[1])
            gram_d = (stacked @ d.T).reshape(n_blocks, d.shape[1], len(d))
            linear.append(-2 * d @ residual_products.T)
            square.append(np.einsum("bkc,ck->cb", gram_d, d))
        return QuadraticInFactor(self._empty_squares[None], np.hstack(linear), np.hstack(square))


class RowScorer(Scorer):
    """Any family, row by row.

    Wald with the log link is rescaled by the Gamma deviance, and every other family by its own.
    """

    def __init__(self, sample: Sample, blocks: Blocks, empty_models: Floats) -> None:
        super().__init__(sample, blocks, empty_models, sample.error.multipliers, blocks.bounds)
        self.cells_per_candidate = 4 * sample.problem.n_rows + empty_models.size
        self._empty_eta = sample.offset + self._held_out_products(empty_models[:, None])[0]
        self._surrogate = sample.family.surrogate
        self._kernel_data = self._surrogate.kernel_data(sample.outcome)
        self._bound = AttenuationBound(sample, self._empty_eta)

    def score(self, points: Floats, rescaled: bool) -> Scores:
        directions = self._directions(points)
        z = self._held_out_products(directions)
        q = self._error_variance(directions)
        eta = self._empty_eta + z
        corrected = self._block_deviance(self.sample.family, eta, q.at_one())
        observed = self._observed_deviance(eta, self._error_variance_of_kept(points, q))
        if not rescaled:
            return Scores(observed, corrected, corrected, np.ones(len(z)), np.ones(len(z), bool))

        rescaling = rescale(lambda *at: self._profile(z, q, *at)[0], len(z))
        _, shifts = self._profile(z, q, rescaling.factor, np.arange(len(z)))
        eta = self._empty_eta + rescaling.factor[:, None] * z + shifts[:, None]
        weights = self.sample.weights
        centered = z - (z @ weights / weights.sum())[:, None]
        reliable = q.square @ weights <= (1 - MIN_RELIABILITY) * (centered**2 @ weights)
        return Scores(
            observed=observed,
            corrected=corrected,
            rescaled_corrected=self._block_deviance(self._surrogate, eta, q.at(rescaling.factor)),
            factor=rescaling.factor,
            trusted=reliable & ~rescaling.reached_zero,
        )

    def intercept_shift(self, points: Floats, factor: float) -> float:
        directions = self._directions(points)
        z = self._held_out_products(directions)
        q = self._error_variance(directions)
        _, shifts = self._profile(z, q, np.array([factor]), np.arange(1))
        return float(shifts[0])

    def _block_deviance(self, family: Family, eta: Floats, q: Variance) -> Floats:
        """Return a family's held-out deviance, summed within blocks."""
        by_row = family.held_out_deviance(self.sample.outcome, eta, q)
        return self.blocks.sums(by_row * self.sample.weights)

    def _observed_deviance(self, eta: Floats, q_of_kept: Variance) -> Floats:
        """Return the deviance that ignores the error of the boosted terms.

        Where a loss is too heavy-tailed to rescale by, the corrected intercept fits measured
        covariates so badly that it would stop the path early. It is then solved again.
        """
        family = self.sample.family
        if self._surrogate != family and self.sample.problem.intercept is not None:
            eta = eta + family.intercept_shift(self.sample.outcome, eta, q_of_kept)[:, None]
        return self._block_deviance(family, eta, q_of_kept)

    def _profile(
        self, z: Floats, q: QuadraticInFactor, factors: Floats, candidates: Ints
    ) -> tuple[Profile, Floats]:
        """Rescale some candidates. Return their profile, and the shifts of their intercepts."""
        has_intercept = self.sample.problem.intercept is not None
        rows = RowValues(*np.empty((4, len(self._empty_eta))))
        results = np.empty((3, len(candidates)))
        write_profiles(
            self._kernel_data,
            has_intercept,
            self._empty_eta,
            z,
            q,
            candidates,
            factors,
            rows,
            results,
        )
        score, deviance, intercept_shift = results
        return Profile(score, deviance), intercept_shift

    def regression_calibration(self, points: Floats) -> float:
        directions = self._directions(points)
        z = self._held_out_products(directions)
        q = self._error_variance(directions)
        # The means of d' Delta d and of d' Delta b0.
        error_variance = np.average(q.square[0], weights=self.sample.weights)
        shared_error = np.average(q.linear[0], weights=self.sample.weights) / 2
        return self._bound.factor(z[0], error_variance, shared_error)


def make_scorer(
    sample: Sample,
    blocks: Blocks,
    empty_models: Floats,
    products: list[BlockProducts] | None = None,
) -> Scorer:
    """Return the fastest scorer for the family. `products` holds each block's W'W and W'y."""
    if not sample.is_quadratic:
        return RowScorer(sample, blocks, empty_models)
    if products is None:
        return ResidualScorer(sample, blocks, empty_models)
    return GramScorer(sample, blocks, empty_models, products)
