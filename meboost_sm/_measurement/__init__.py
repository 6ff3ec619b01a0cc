"""Each way of stating error → the columns' error covariance, and what was estimated."""

from .carry import carry
from .loadings import Loadings, NonlinearTerm, own_loadings
from .naive import with_naive_columns
from .replicates import ReplicateMean
from .report_model import ReportModel
from .sample import RowsInUse
from .sources import Sources
from .stated import ErrorProneVariables, StatedError
from .statement import WAYS, MeasuredError, Statement
from .subsample import delta_from_validation
from .targets import numeric_covariates
from .way import Recipe
