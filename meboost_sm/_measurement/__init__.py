"""Each way of stating error → the columns' error covariance, and what was estimated."""

from .carry import carry
from .contradictions import Contradiction, feasible_error
from .entries import ValidationEntry
from .loadings import Loadings, NonlinearTerm, own_loadings
from .rate_model import RateModel
from .replicates import ReplicateMean
from .report_model import MeasurementModelError, ReportModel
from .sampling import ValidationSample, read_sampling, sampling_in_words
from .sources import MisreportedCategory, Sources
from .stated import ErrorProneVariables, StatedError
from .statement import MeasuredError, Statement, without_validation
from .targets import two_valued
from .way import Pairs, Recipe, ReportResiduals
