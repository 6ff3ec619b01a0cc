"""The methods' records → labelled results, with summaries and plots."""

from .base import load, noted
from .boosted import MEBoostResults, PathResults
from .corrected import CorrectedResults
from .cv import CrossValidation
from .debiased import DebiasedResults
from .margins import MarginalEffects
from .pooled import PooledResults, pool
from .prediction import Prediction
from .regularized import RegularizedPath, RegularizedResults
from .scaled_error import EffectSensitivityResults
from .sensitivity import SensitivityResults
from .stability import StabilityResults
from .stated_error import check_has_error
