"""Curves, ratios and categories in error-prone variables → their expected true values."""

from .calibration import Calibration
from .columns import Part
from .distribution import TrueDistribution, measured_distributions
from .exposures import Exposure
from .grid import Grid
from .hazard_mixture import baseline_of, log_hazards_of, scores_among_survivors
from .measurements import ConfusionTable, Measurements
from .misclassification import Misclassification, MisreportedCategory
from .notes import CalibratedTerms
from .plan import calibrate
