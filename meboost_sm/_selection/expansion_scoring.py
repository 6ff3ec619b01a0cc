"""Held-out deviances from a quadratic expansion (method/selection.md, "Tall data", step 3).

The expansion is exact at the point b, and its error grows toward the empty model. That error is
measured on the rows at a few knots on the line between the two. A candidate gets the error at
its own position along that line, where the empty model is at 0 and b at 1.
"""

from dataclasses import replace

import numpy as np

from .._boosting import Expansion, GramBooster, Prepared, RowBooster
from .._utilities import Floats, Workers
from .blocks import Blocks
from .scoring import GramScorer, RowScorer, Scorer, Scores

KNOTS = np.array([0, 1 / 3, 2 / 3, 1])
# A polynomial through the knots is not followed beyond this position. Where b is all but the
# empty model, positions are ratios of rounding errors.
_FARTHEST_POSITION = 1.5


def _polynomial_weights(knots: Floats, positions: Floats) -> Floats:
    """Return the weights, as positions x knots, that interpolate by one polynomial."""
    return np.vander(positions, len(knots)) @ np.linalg.inv(np.vander(knots))


class ExpansionScorer(Scorer):
    """Scores candidates as least squares does, and adds the expansion's error.

    The attenuation bound is needed for only a few candidates, and uses the rows. A
    family that is rescaled by another's loss is given the scorer of that family as `surrogate`.
    """

    def __init__(
        self,
        expansion: Expansion,
        prepared: Prepared[GramBooster],
        rows: RowBooster,
        blocks: Blocks,
        workers: Workers,
        surrogate: "ExpansionScorer | None" = None,
    ) -> None:
        sample = expansion.sample
        empty_models = np.array([booster.empty_model for booster in prepared.folds])
        super().__init__(sample, blocks, empty_models, sample.error.multipliers, blocks.bounds)
        self._quadratic = GramScorer(sample, blocks, empty_models, expansion.blocks)
        self._exact = RowScorer(sample, blocks, empty_models)
        self._boosters = prepared.folds
        self._surrogate = surrogate
        self.cells_per_candidate = self._quadratic.cells_per_candidate

        # A candidate's position is its projection on the line, in the metric of the information.
        start = prepared.whole.empty_model
        line = prepared.whole.profile_out(expansion.b) - start
        squared_length = line @ expansion.information @ line
        self._projection = expansion.information @ line / (squared_length or np.inf)

        def exact_scores(coefficients: Floats) -> Scores:
            fit = rows.fit_at(coefficients)
            solved = coefficients if fit is None else fit.coefficients
            return self._in_every_fold(self._exact, solved[None])

        # The errors are knots x blocks.
        at_knots = start + KNOTS[:, None] * line
        exact = Scores.join(workers.map(exact_scores, list(at_knots)))
        quadratic = self._in_every_fold(self._quadratic, at_knots)
        self._corrected_errors = exact.corrected - quadratic.corrected
        self._further_observed_errors = exact.observed - quadratic.observed - self._corrected_errors

    def _in_every_fold(self, scorer: Scorer, coefficients: Floats) -> Scores:
        """Score some models, given as models x columns, that are the same in every fold."""
        with np.errstate(all="ignore"):
            return scorer.score(np.tile(coefficients, (len(self.empty_models), 1, 1)), False)

    def _corrected_error(self, positions: Floats) -> Floats:
        """Interpolate the error of the corrected deviance.

        Both it and its slope are 0 at b. Keeping them so leaves the minimum in place.
        """
        inner = KNOTS[:-1]
        weights = (
            _polynomial_weights(inner, positions) * np.outer(1 - positions, 1 / (1 - inner)) ** 2
        )
        return weights @ self._corrected_errors[:-1]

    def score(self, points: Floats, rescaled: bool) -> Scores:
        if self._surrogate is None or not rescaled:
            return self._own_scores(points, rescaled)
        own = self._own_scores(points, rescaled=False)
        rescaled_scores = self._surrogate.score(self._surrogate.profile_out(points), rescaled)
        return replace(rescaled_scores, observed=own.observed, corrected=own.corrected)

    def profile_out(self, points: Floats) -> Floats:
        """Solve every candidate's unpenalized coefficients by this family's expansion."""
        by_fold = zip(self._boosters, points, strict=True)
        return np.array([booster.profile_out(own) for booster, own in by_fold])

    def _own_scores(self, points: Floats, rescaled: bool) -> Scores:
        scores = self._quadratic.score(points, rescaled)
        positions = self._directions(points).mean(axis=0) @ self._projection
        rescaled_positions = np.clip(scores.factor * positions, 0, _FARTHEST_POSITION)
        positions = np.clip(positions, 0, _FARTHEST_POSITION)
        corrected_error = self._corrected_error(positions)
        further_error = _polynomial_weights(KNOTS, positions) @ self._further_observed_errors
        return replace(
            scores,
            observed=scores.observed + corrected_error + further_error,
            corrected=scores.corrected + corrected_error,
            rescaled_corrected=scores.rescaled_corrected
            + self._corrected_error(rescaled_positions),
        )

    def regression_calibration(self, points: Floats) -> float | None:
        return self._exact.regression_calibration(points)
