"""Means over the true values: predictions from measured covariates, and marginal effects.

The steps are those of method/averages.md.
"""

from .effects import AverageEffects, average_effects
from .measured import MeasuredFit, fit_measured
