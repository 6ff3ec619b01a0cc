"""A problem or a choice → estimates with their uncertainty."""

from .debiasing import Debiased, columns_to_keep, debias
from .hazard_trend import DeconvolvedColumns, trend_score
from .measured import measured_line
from .pooling import Pooled, between_factor
from .resampling import Refits, Subsamples, fit_scales, fit_subsamples, with_test_losses
from .sandwich import Influence, compact_factor, covariance_of
from .solve import Inference, check_inference, infer, influence_on_estimates, leave_one_out_changes
from .survival_variance import CumulativeHazardErrors
