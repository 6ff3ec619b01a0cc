"""Variable selection for regression when covariates are measured with error.

Start with `from_formula`, which builds a `MEBoost` model.
"""

from . import datasets, exceptions, study
from ._boosting import boost_path
from ._error_from_subsample import delta_from_validation
from ._model import MEBoost
from ._results import (
    CorrectedResults,
    CrossValidation,
    DebiasedResults,
    EffectSensitivityResults,
    MarginalEffects,
    MEBoostResults,
    PathResults,
    PooledResults,
    Prediction,
    RegularizedPath,
    RegularizedResults,
    SensitivityResults,
    StabilityResults,
    load,
    pool,
)
from ._version import __version__ as __version__

from_formula = MEBoost.from_formula
meboost = MEBoost

__all__ = [
    "CorrectedResults",
    "CrossValidation",
    "DebiasedResults",
    "EffectSensitivityResults",
    "MEBoost",
    "MEBoostResults",
    "MarginalEffects",
    "PathResults",
    "PooledResults",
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
    "pool",
    "study",
]
