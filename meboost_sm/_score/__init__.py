"""A problem as arrays: the families, the error covariance, and the corrected equations."""

from . import equations, linear_algebra, roots
from .best_linear_prediction import (
    BestLinearPrediction,
    ResidualCovariance,
)
from .covariance import ErrorCovariance, Shifts
from .covariance_kernels import Entries, add_ray_forms, write_delta_beta, write_quadratic_forms
from .families.base import (
    ExpectedInformation,
    Family,
    LeastSquares,
    ObservedAndFitted,
    Outcome,
    ResponseAndTrials,
    ScoreFactors,
    Support,
    Variance,
)
from .families.binomial import Binomial
from .families.cox import TINY_SET_LEVERAGE, Baseline, Cox, overcorrection_message
from .families.kernels import RowValues, row_factors
from .families.log_link import Gamma, Poisson, Wald
from .families.lookup import FAMILIES, find_family
from .families.quadratic import Gaussian, InverseWald
from .ordinary import naive_estimate, on_exact_columns, ordinary_fit
from .problem import Differences, Moments, Problem, column_moments, observed_moments, sums_by
from .separation import separating_columns
from .tails import cap_error, excess_error_message, supported_error_shares
