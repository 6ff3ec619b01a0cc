"""Each way of stating error → the columns' error covariance, and what was estimated."""

from .carry import carry
from .contradictions import Contradiction, feasible_error
from .loadings import Loadings, NonlinearTerm, own_loadings
from .replicates import ReplicateMean
from .report_model import ReportModel
from .sources import MisreportedCategory, Sources
from .stated import ErrorProneVariables, StatedError
from .statement import WAYS, MeasuredError, Statement
from .targets import two_valued
from .way import Pairs, Recipe
