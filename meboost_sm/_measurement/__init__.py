"""Each way of stating error → the columns' error covariance, and what was estimated."""

from .replicates import ReplicateMean
from .report_model import ReportModel
from .sources import StatedError
from .statement import WAYS, Statement
from .subsample import delta_from_validation
from .way import Recipe
