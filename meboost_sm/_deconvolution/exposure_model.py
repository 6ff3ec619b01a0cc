"""The distribution of true values given covariates, fitted to the measurements alone.

These are steps 2 and 3 of method/curves.md, "Deconvolved terms". Row i is at node k with

    log p(k | z_i) = base_k + features_k . a + tilts_k . (C z_i) + constant,

and the parameter vector holds a, then the rows of C.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._utilities import Bools, Floats, spans
from ..exceptions import EstimationError
from .grid import Grid

_MAX_ITERATIONS = 200
_MAX_HALVINGS = 30
# The outer product of the scores is a poor guide if they take few values, as for a rating scale.
_MAX_OUTER_PRODUCT_STEPS = 30
# Bounds on a step's squared length in standard errors: near the maximum, and the last step.
_NEAR = 1.0
_CONVERGED = 1e-5
# The log of a probability that is as good as 0. Arithmetic on far smaller ones is very slow.
_NEGLIGIBLE = -200.0
# A study of many more rows than this starts from the fit to so many of them.
_ROWS_OF_START = 4000
# Posteriors are read several times, so this many of their probabilities (64 MB) are kept.
_MAX_KEPT_CELLS = 2**23


class Likelihood(NamedTuple):
    """log p(row i's measurement | node k) is ``of_nodes[k] @ of_rows[:, i]``, plus a constant."""

    of_nodes: Floats
    of_rows: Floats


class Evaluation(NamedTuple):
    """The model at some parameters. The log-likelihood and the information include the penalty."""

    params: Floats
    log_likelihood: float
    scores: Floats  # parameters x rows, weighted
    information: Floats


def _normalize(log_weights: Floats) -> Floats:
    """Turn nodes x rows of log weights into probabilities, in place. Return each log total."""
    largest = log_weights.max(axis=0)
    log_weights -= largest
    np.maximum(log_weights, _NEGLIGIBLE, out=log_weights)
    np.exp(log_weights, out=log_weights)
    total = log_weights.sum(axis=0)
    log_weights /= total
    return np.asarray(largest + np.log(total))


@dataclass(frozen=True, eq=False)
class ExposureModel:
    """The model's data. `covariates` are standardized, and `weights` count the rows."""

    grid: Grid
    likelihood: Likelihood
    covariates: Floats
    weights: Floats

    @property
    def ridge(self) -> Floats:
        """The penalty on each parameter."""
        of_tilts = self.grid.ridge[: self.grid.n_tilts]
        return np.append(self.grid.ridge, of_tilts.repeat(len(self.covariates)))

    def row_spans(self) -> list[slice]:
        """Return runs of rows whose weights on the nodes fit in the processor's cache."""
        return spans(len(self.weights), len(self.grid.base), 2**17)

    def _log_prior(self, params: Floats, rows: slice) -> Floats:
        grid = self.grid
        shape, slopes = np.split(params, [grid.features.shape[1]])
        tilts = slopes.reshape(grid.n_tilts, -1) @ self.covariates[:, rows]
        log_prior = grid.features[:, : grid.n_tilts] @ tilts
        log_prior += (grid.base + grid.features @ shape)[:, None]
        return np.asarray(log_prior)

    def _log_likelihood(self, rows: slice) -> Floats:
        return np.asarray(self.likelihood.of_nodes @ self.likelihood.of_rows[:, rows])

    def posterior(self, params: Floats, rows: slice) -> Floats:
        """Return nodes x rows of probabilities, given each row's measurement (step 3)."""
        weights = self._log_prior(params, rows) + self._log_likelihood(rows)
        _normalize(weights)
        return weights

    def by_parameter(self, by_feature: Floats, rows: slice) -> Floats:
        """Turn features x rows into parameters x rows: a tilt's values multiply each covariate."""
        products = by_feature[: self.grid.n_tilts, None] * self.covariates[:, rows]
        return np.vstack([by_feature, products.reshape(-1, by_feature.shape[1])])

    def _information(self, prior: Floats, posterior: Floats, rows: slice) -> Floats:
        """Return some rows' prior less posterior covariance of the features (Louis's formula)."""
        features = self.grid.features
        n_features = features.shape[1]
        weights = self.weights[rows]
        prior_mean = features.T @ prior
        posterior_mean = features.T @ posterior
        difference = prior - posterior
        of_shape = (features.T * (difference @ weights)) @ features
        of_shape -= (prior_mean * weights) @ prior_mean.T
        of_shape += (posterior_mean * weights) @ posterior_mean.T

        of_tilts = []
        for tilt in range(self.grid.n_tilts):
            covariance = (features.T * features[:, tilt]) @ difference
            covariance -= prior_mean[tilt] * prior_mean
            covariance += posterior_mean[tilt] * posterior_mean
            of_tilts.append(
                self.covariates[:, rows] @ self.by_parameter(weights * covariance, rows).T
            )
        of_slopes = np.vstack(of_tilts)
        return np.vstack([np.hstack([of_shape, of_slopes[:, :n_features].T]), of_slopes])

    def evaluate(self, params: Floats, observed_information: bool = False) -> Evaluation:
        """Return the marginal log-likelihood of the measurements, with its derivatives.

        A row's score is the posterior mean of the features less their prior mean. The information
        is the outer product of the scores, unless the `observed_information` is asked for.
        """
        log_likelihood = -self.ridge @ params**2 / 2
        scores = np.empty((len(params), len(self.weights)))
        information = np.diag(self.ridge)
        for rows in self.row_spans():
            weights = self.weights[rows]
            prior = self._log_prior(params, rows)
            posterior = prior + self._log_likelihood(rows)
            log_likelihood += weights @ (_normalize(posterior) - _normalize(prior))
            unweighted = self.by_parameter(self.grid.features.T @ (posterior - prior), rows)
            scores[:, rows] = weights * unweighted
            if observed_information:
                information += self._information(prior, posterior, rows)
            else:
                information += scores[:, rows] @ unweighted.T
        return Evaluation(params, float(log_likelihood), scores, information)

    def _start(self, label: str) -> Floats:
        """Return parameters to start from. They decide only how soon the fit converges."""
        if len(self.weights) < 3 * _ROWS_OF_START:
            return np.zeros(len(self.ridge))
        rows = np.random.default_rng(0).choice(len(self.weights), _ROWS_OF_START, replace=False)
        likelihood = Likelihood(self.likelihood.of_nodes, self.likelihood.of_rows[:, rows])
        part = ExposureModel(self.grid, likelihood, self.covariates[:, rows], self.weights[rows])
        return part.fit(label).params

    def fit(self, label: str) -> Evaluation:
        """Maximize the penalized marginal likelihood (step 2). `label` names the variables.

        Steps use the outer product of the scores, which is always positive, until they are near
        the maximum. Then they are Newton's.
        """
        current = self.evaluate(self._start(label))
        is_near = False
        for n_steps in range(_MAX_ITERATIONS):
            gradient = current.scores.sum(axis=1) - self.ridge * current.params
            values, vectors = np.linalg.eigh(current.information)
            step = vectors @ (gradient @ vectors / np.maximum(np.abs(values), self.ridge.min()))
            if is_near and gradient @ step < _CONVERGED:
                return self.evaluate(current.params + step, observed_information=True)
            is_near = gradient @ step < _NEAR or n_steps >= _MAX_OUTER_PRODUCT_STEPS
            for _ in range(_MAX_HALVINGS):
                trial = self.evaluate(current.params + step, observed_information=is_near)
                if trial.log_likelihood > current.log_likelihood - _CONVERGED:
                    break
                step = step / 2
            current = trial
        raise EstimationError(
            f"The distribution of the true values of {label} could not be estimated from the "
            "measurements. Check the stated error, and look for extreme values."
        )


class MovedModel(NamedTuple):
    """An exposure model with one parameter of the error moved by `step`."""

    parameter: int
    step: float
    model: ExposureModel
    grid_weight: Floats


@dataclass(frozen=True, eq=False)
class FittedExposure:
    """An exposure model with its estimate."""

    model: ExposureModel
    params: Floats
    grid_weight: Floats  # see `Measurements.grid_weight`
    on_heap: Bools  # see `Measurements.exact_heap`
    moved: list[MovedModel]  # one for each parameter of the error that the model depends on
    influence: Floats  # params x rows
    external_influence: Floats  # params x the rows of other studies
    _posteriors: dict[int, Floats] = field(default_factory=dict)  # by the span's first row

    def posterior(self, rows: slice) -> Floats:
        """Return nodes x rows of probabilities (step 3), for one of the model's `row_spans`."""
        if rows.start not in self._posteriors:
            posterior = self.model.posterior(self.params, rows)
            if (len(self._posteriors) + 1) * posterior.size > _MAX_KEPT_CELLS:
                return posterior
            self._posteriors[rows.start] = posterior
        return self._posteriors[rows.start]

    def on_nodes(self, rows: slice) -> Floats:
        """Return the posterior times `grid_weight`. The rest of a row is at its measurement."""
        return self.posterior(rows) * self.grid_weight[rows]

    @property
    def resolves_error(self) -> bool:
        """Whether some row's error is large enough for the grid. If not, it moves no quantile."""
        return bool(self.grid_weight.max() == 1)
