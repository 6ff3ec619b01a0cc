"""A least-squares problem that approximates any family's (method/selection.md, "Tall data").

Near a point b, the corrected score is about ``S - (G - D)(beta - b)``. Here S is the score at b,
G is the sum over rows of h v v', and D that of h Delta, with h and v = w + s Delta b as in
step 2. That is the score of a corrected least-squares problem with W'W = G and summed error D, so
the Gram kernel can boost on it at a cost that does not depend on the rows.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._score import linear_algebra
from .._utilities import Floats, Ints, Workers, spans
from .boosters import RowBooster
from .products import BlockProducts, Products
from .sample import Sample

# Newton's method stops within this squared distance of the root, per column and in standard
# errors. A sparse model lies at about 1 from the root anyway, so going closer gains nothing.
_CLOSE_TO_ROOT = 0.25
# It needs two to four informations. A search that needs more than this is running away.
_MAX_INFORMATIONS = 12
_MAX_HALVINGS = 6
# An information is used again while each step shrinks the squared distance by this factor.
_GOOD_CONTRACTION = 0.25
# Threads center the columns within risk sets in groups of this many.
_COLUMNS_PER_PASS = 13


@dataclass(frozen=True, eq=False)
class Expansion:
    """The quadratic expansion about `b`, block by block.

    `blocks` holds the products of each fold, and `score` is S. The variance of an element of S
    is about its diagonal element of G times `dispersion`, which here includes the weights.
    """

    sample: Sample
    b: Floats
    score: Floats
    dispersion: float
    blocks: list[BlockProducts]

    @cached_property
    def total(self) -> Products:
        """The products of all rows."""
        return Products.of_all([fold.total() for fold in self.blocks])

    @cached_property
    def information(self) -> Floats:
        """G - D, over all rows."""
        information = self.total.gram.copy()
        self.total.subtract_error(information, self.sample.error)
        return information

    @property
    def score_sd(self) -> Floats:
        """The standard deviation of each element of the score."""
        return np.sqrt(self.dispersion * np.abs(self.total.gram.diagonal()))

    def score_at(self, beta: Floats) -> Floats:
        """Return the expansion's score, summed over rows."""
        return self.score - self.information @ (beta - self.b)


def exact_score(sample: Sample, beta: Floats) -> Floats:
    """Return the corrected score, the sum over rows of r w + c Delta beta."""
    eta, q = sample.predictors(beta)
    r, c = sample.family.score_factors(sample.outcome, eta, q)
    component_weights = sample.error.multipliers @ (sample.weights * c)
    correction = component_weights @ sample.error.component_products(beta)
    return sample.cache_columns() @ (sample.weights * r) + correction


def expand_at_root(rows: RowBooster, cuts: list[Ints], workers: Workers) -> Expansion | None:
    """Expand near the corrected root (step 1), or return None if Newton's method finds none.

    As for `fit_corrected`, the information must not become indefinite on the way, which rules
    out the spurious far roots.
    """
    sample = rows.sample
    beta = rows.empty_model
    for count in range(_MAX_INFORMATIONS):
        # The first steps need only a rough information, and risk sets cost most of an exact one.
        is_rough = count == 0 and sample.family.has_baseline
        expansion = expand(sample, beta, cuts, workers, ignore_risk_sets=is_rough)
        inverse = linear_algebra.pseudo_inverse(expansion.information, sample.problem.scale)
        if inverse is None:
            return None
        close_enough = _CLOSE_TO_ROOT * len(beta) * expansion.dispersion
        point = _NearRoot(beta, expansion.score, expansion.score @ inverse @ expansion.score)
        if point.distance > close_enough:
            moved = _newton_steps(rows, point, inverse, close_enough)
            if moved is None:
                return None
            beta = moved.beta
        elif not is_rough:
            return expansion
    return None


class _NearRoot(NamedTuple):
    """Coefficients, their score S, and ``S' inverse S``: their squared distance from the root."""

    beta: Floats
    score: Floats
    distance: float


def _newton_steps(
    rows: RowBooster, point: _NearRoot, inverse: Floats, close_enough: float
) -> _NearRoot | None:
    """Step toward the root with one inverse information, for as long as that works well.

    A score costs far less than a new information. None means that no step came closer.
    """
    closer = _newton_step(rows, point, inverse)
    while closer and close_enough < closer.distance < _GOOD_CONTRACTION * point.distance:
        point = closer
        closer = _newton_step(rows, point, inverse) or point
    return closer


def _newton_step(rows: RowBooster, point: _NearRoot, inverse: Floats) -> _NearRoot | None:
    """Take Newton's step, halved until it comes closer to the root; None if it never does.

    `fit_at` solves the intercept and kept terms again. A step at which they have no root is halved.
    """
    step = inverse @ point.score
    for _ in range(_MAX_HALVINGS):
        fit = rows.fit_at(point.beta + step)
        if fit is not None:
            score = exact_score(rows.sample, fit.coefficients)
            distance = score @ inverse @ score
            if distance < point.distance:
                return _NearRoot(fit.coefficients, score, distance)
        step = step / 2
    return None


class _RowTerms(NamedTuple):
    """What the rows contribute to an expansion. Every field but the last is by row."""

    eta: Floats
    q: Floats
    # r and h, times the rows' weights.
    residuals: Floats
    working_weights: Floats
    # s times each of the error's multipliers, and D_m b as columns x components. Their product
    # is s Delta b.
    shift_multipliers: Floats
    component_products: Floats

    def shifted(self, design: Floats, columns: slice, rows: slice) -> Floats:
        """Return v = w + s Delta b for some columns and rows."""
        v = np.dot(self.component_products[columns], self.shift_multipliers[:, rows])
        v += design[columns, rows]
        return v


class _BlockSums(NamedTuple):
    """The sums of h v v' and of r v in each block, along the first axis."""

    grams: Floats
    scores: Floats


def expand(
    sample: Sample, b: Floats, cuts: list[Ints], workers: Workers, ignore_risk_sets: bool = False
) -> Expansion:
    """Expand about `b` (step 2). `cuts` holds where each fold's blocks start within it."""
    family = sample.family
    weights = sample.weights
    multipliers = sample.error.multipliers
    eta, q = sample.predictors(b)
    r, c = family.score_factors(sample.outcome, eta, q)
    deviance = family.held_out_deviance(sample.outcome, eta, q)
    h, s, _ = family.expected_information(sample.outcome, eta, q)
    component_products = sample.error.component_products(b)
    terms = _RowTerms(
        eta=eta,
        q=q,
        residuals=weights * r,
        working_weights=weights * h,
        shift_multipliers=s * multipliers,
        component_products=np.ascontiguousarray(component_products.T),
    )

    starts = np.concatenate(
        [rows.start + cut for rows, cut in zip(sample.folds, cuts, strict=True)]
    )
    centered = None
    if family.has_baseline and not ignore_risk_sets:
        centered = _center_within_risk_sets(sample, terms, workers)
    grams, scores = _sum_blocks(sample, terms, centered, starts, workers)

    def by_block(values: Floats) -> Floats:
        return np.add.reduceat(values * weights, starts, axis=-1)

    # A row's score, r w + c Delta b, is r v + (c - s r) Delta b.
    scores += by_block((c - s * r) * multipliers).T @ component_products
    # `crosses` and `squares` stand for W'y and y'y. They are chosen so that each block's score
    # and deviance at b are the family's.
    block_multipliers = by_block(h * multipliers)
    crosses = scores + grams @ b - block_multipliers.T @ component_products
    squares = by_block(deviance) + (crosses + scores) @ b

    fold_edges = np.cumsum([0, *map(len, cuts)])
    return Expansion(
        sample=sample,
        b=b,
        score=scores.sum(axis=0),
        dispersion=float(terms.residuals @ terms.residuals / terms.working_weights.sum()),
        blocks=[
            BlockProducts(grams[own], crosses[own], squares[own], block_multipliers[:, own])
            for own in (slice(first, last) for first, last in pairwise(fold_edges))
        ],
    )


def _sum_blocks(
    sample: Sample, terms: _RowTerms, centered: Floats | None, starts: Ints, workers: Workers
) -> _BlockSums:
    """Sum h v v' and r v within the blocks that begin at `starts`.

    In a Cox model v is taken as `centered` within its row's risk sets. That leaves out a part of
    both sums, from the change over time of the risk sets' means. It belongs to no one row, so the
    blocks share it in proportion to their working weights, and the totals are exact.
    """
    design = sample.cache_columns()
    n_columns, n_rows = design.shape
    stops = np.append(starts[1:], n_rows)
    sums = _BlockSums(
        np.empty((len(starts), n_columns, n_columns)), np.empty((len(starts), n_columns))
    )
    root_weights = np.sqrt(terms.working_weights)

    def sum_run(blocks: slice) -> _BlockSums:
        """Fill in a run of blocks, and return what centering left out of them.

        With m the risk sets' means, G is the sum of h v (v - m)'. That is the sum of
        h (v - m)(v - m)', which the blocks hold, plus that of h m (v - m)', which is left out.
        """
        left_out = _BlockSums(np.zeros((n_columns, n_columns)), np.zeros(n_columns))
        for block in range(blocks.start, blocks.stop):
            rows = slice(starts[block], stops[block])
            v = terms.shifted(design, slice(None), rows)
            if centered is not None:
                means = v - centered[:, rows]
                v -= means
                left_out.grams[:] += (means * terms.working_weights[rows]) @ v.T
                left_out.scores[:] += means @ terms.residuals[rows]
            np.matmul(v, terms.residuals[rows], out=sums.scores[block])
            v *= root_weights[rows]
            np.matmul(v, v.T, out=sums.grams[block])
        return left_out

    # Threads share about one run of blocks for each fold.
    runs = spans(len(starts), len(sample.folds), cells=len(starts))
    left_out = workers.map(sum_run, runs)
    if centered is not None:
        shares = np.add.reduceat(terms.working_weights, starts) / terms.working_weights.sum()
        gram = np.sum([run.grams for run in left_out], axis=0)
        sums.grams[:] += shares[:, None, None] * ((gram + gram.T) / 2)
        sums.scores[:] += shares[:, None] * np.sum([run.scores for run in left_out], axis=0)
    return sums


def _center_within_risk_sets(sample: Sample, terms: _RowTerms, workers: Workers) -> Floats:
    """Return v less its means in each row's risk sets."""
    design = sample.cache_columns()
    centered = np.empty_like(design)
    centering = sample.family.centering(sample.outcome, terms.eta, terms.q)

    def center(columns: slice) -> None:
        centered[columns] = centering(terms.shifted(design, columns, slice(None)), in_place=True)

    workers.map(center, spans(len(design), 1, cells=_COLUMNS_PER_PASS))
    return centered
