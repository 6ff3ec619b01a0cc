"""The corrected score, deviance and dispersion of each family."""

from .base import Family
from .binomial import Binomial
from .log_link import LogLink
from .lookup import find_family
from .quadratic import Quadratic

__all__ = ["Binomial", "Family", "LogLink", "Quadratic", "find_family"]
