"""The distribution of a variable's true values, in a form that holds no row of the data."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._formula import ModelFrame, Tally
from .._utilities import Floats

# Every half percentile, which is finer than a plot shows.
_PROBABILITIES = np.linspace(0, 1, 201)
# The significant digits, of a typical distance from the median, that a quantile keeps.
_DIGITS = 3


@dataclass(frozen=True, eq=False)
class TrueDistribution:
    """`values` holds the quantiles at every half percentile, from the least to the greatest.

    The unexposed may share the value `heap`. Then `off_heap` holds, by name, each column of the
    design that marks them, with its change from them to the exposed.
    """

    values: Floats
    heap: float | None = None
    off_heap: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, sample: ArrayLike, frequencies: Floats | None = None) -> "TrueDistribution":
        """Return the distribution of a sample.

        Except for the median, the quantiles are rounded towards the middle, so that a saved
        distribution shows nobody's value.
        """
        exact = Tally.of(sample, frequencies).quantile(_PROBABILITIES)
        middle = len(exact) // 2
        median = exact[middle]
        size = np.abs(exact - median).mean()
        if size == 0:
            return cls(exact)
        digits = _DIGITS - int(np.floor(np.log10(size))) - 1
        below = np.ceil(np.round(exact[:middle] * 10.0**digits, 6)) / 10.0**digits
        above = np.floor(np.round(exact[middle + 1 :] * 10.0**digits, 6)) / 10.0**digits
        return cls(np.hstack([np.minimum(below, median), median, np.maximum(above, median)]))

    @property
    def probabilities(self) -> Floats:
        """The probability that each of `values` stands for."""
        steps = np.diff(_PROBABILITIES)
        return (np.append(steps, 0) + np.append(0, steps)) / 2

    def quantile(self, q: ArrayLike) -> Floats:
        """Return the quantiles at probabilities `q`."""
        return np.interp(np.asarray(q, dtype=float), _PROBABILITIES, self.values)

    def shrunk(self, reliability: float) -> "TrueDistribution":
        """Return a distribution of the same mean and shape, with `reliability` of the variance."""
        mean = self.values @ self.probabilities
        return replace(self, values=mean + np.sqrt(max(reliability, 0.0)) * (self.values - mean))


def measured_distributions(
    frame: ModelFrame, frequencies: Floats | None
) -> dict[str, TrueDistribution]:
    """Return the distribution of each numeric variable inside a computed term or a product."""
    inside = {name for factor in frame.spec.factors for name in factor.variables}
    distributions = {}
    for name in frame.table.numeric(sorted(inside)):
        values = frame.table.floats(name)
        known = ~np.isnan(values)
        counts = None if frequencies is None else frequencies[known]
        distributions[name] = TrueDistribution.of(values[known], counts)
    return distributions
