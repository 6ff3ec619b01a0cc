"""A problem or a choice → estimates with their uncertainty."""

from .averages import AverageEffects, MeasuredFit, average_effects, fit_measured
from .debiasing import Debiased, Debiasing, columns_to_keep, debias
from .hazard_trend import DeconvolvedColumns, trend_score
from .pooling import Pooled, between_factor
from .reliability import MIN_RELIABILITY_Z, ReliabilityCheck
from .resampling import (
    Refits,
    RepeatedFits,
    Subsamples,
    fit_scales,
    fit_subsamples,
    with_test_losses,
)
from .sandwich import MAX_LEVERAGE, Influence, compact_factor, covariance_of, unit_sums
from .solve import (
    Inference,
    Solution,
    check_inference,
    infer,
    influence_on_estimates,
    leave_one_out_changes,
)
from .survival_variance import CumulativeHazardErrors
from .two_phase import TwoPhase, two_phase
