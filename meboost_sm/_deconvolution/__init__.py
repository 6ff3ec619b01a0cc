"""Curves, ratios and categories in error-prone variables → their expected true values."""

from .columns import Part
from .deconvolution import Deconvolution
from .distribution import TrueDistribution, measured_distributions
from .exposures import Exposure, FittedExposure
from .grid import Grid
from .hazard_mixture import baseline_of, log_hazards_of, scores_among_survivors
from .measurements import HEAP_FRACTION, ConfusionTable, Measurements
from .notes import DeconvolvedTerms
from .plan import Deconvolved, FittedTerm, deconvolve
from .steps import contrasts_under, expected_values
