"""Variable selection for regression when covariates are measured with error.

Start with `from_formula`, which builds a `MEBoost` model.
"""

from . import datasets, exceptions, study
from ._boosting.plain import boost_path
from ._model import MEBoost
from ._results.base import load
from ._results.boosted import MEBoostResults, PathResults
from ._results.corrected import CorrectedResults
from ._results.cv import CrossValidation
from ._results.debiased import DebiasedResults
from ._results.prediction import Prediction
from ._results.regularized import RegularizedPath, RegularizedResults
from ._results.sensitivity import SensitivityResults
from ._results.stability import StabilityResults
from ._validation import delta_from_validation

__version__ = "0.1.0"

from_formula = MEBoost.from_formula
meboost = MEBoost

__all__ = [
    "CorrectedResults",
    "CrossValidation",
    "DebiasedResults",
    "MEBoost",
    "MEBoostResults",
    "PathResults",
    "Prediction",
    "RegularizedPath",
    "RegularizedResults",
    "SensitivityResults",
    "StabilityResults",
    "boost_path",
    "datasets",
    "delta_from_validation",
    "exceptions",
    "from_formula",
    "load",
    "meboost",
    "study",
]
