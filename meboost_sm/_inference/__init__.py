"""A problem or a choice → estimates with their uncertainty."""

from .debiasing import Debiased, debias
from .measured import measured_line
from .resampling import Refits, Subsamples, fit_scales, fit_subsamples
from .solve import Inference, infer
