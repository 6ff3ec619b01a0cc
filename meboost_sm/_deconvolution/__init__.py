"""Curves, ratios and categories in error-prone variables → their expected true values."""

from .columns import Part, predictor_moments
from .deconvolution import Deconvolution
from .distribution import TrueDistribution, measured_distributions
from .exposure_model import FittedExposure
from .exposures import Exposure
from .grid import Grid
from .groups import Groups
from .hazard_mixture import baseline_of, log_hazards_of, scores_among_survivors
from .measurements import ConfusionTable, Measurements
from .notes import DeconvolvedTerms
from .plan import Deconvolved, deconvolve, is_grouping
