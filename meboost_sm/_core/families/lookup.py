"""From the `family` argument to a family."""

import re
from typing import Any

from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._support import listing
from .base import Family
from .binomial import Binomial
from .cox import Cox
from .log_link import Gamma, Poisson, Wald
from .quadratic import Gaussian, InverseWald

FAMILIES = (Gaussian(), Poisson(), Gamma(), Wald(), InverseWald(), Binomial(), Cox())
_BY_NAME = {alias: family for family in FAMILIES for alias in family.aliases}


def _same_link(given: Any, wanted: Any) -> bool:
    if isinstance(wanted, links.Power):
        return isinstance(given, links.Power) and given.power == wanted.power
    # Not isinstance: statsmodels derives the probit and other links from Logit.
    return type(given).__name__.lower() == type(wanted).__name__.lower()


def find_family(family: Any) -> Family:
    """Return the family for a name or a statsmodels family; never swap a link."""
    if isinstance(family, str) and family.lower() in _BY_NAME:
        return _BY_NAME[family.lower()]
    if isinstance(family, type) and issubclass(family, families.Family):
        raise TypeError(f"family is the class {family.__name__}; call it: {family.__name__}().")
    if isinstance(family, families.NegativeBinomial) or re.match(
        "(?i)neg|nb|quasi.?p", str(family)
    ):
        raise ValueError(
            "For overdispersed counts write family='poisson' in place of a negative binomial or "
            "quasi-Poisson family. It estimates the same rate ratios, and its sandwich standard "
            "errors allow for overdispersion."
        )
    supported = {
        x: x.in_statsmodels[1]
        for x in FAMILIES
        if x.in_statsmodels and isinstance(family, x.in_statsmodels[0])
    }
    if not supported:
        given = type(family).__name__ if isinstance(family, families.Family) else repr(family)
        raise ValueError(
            f"family must be one of {listing(_BY_NAME)}, or the statsmodels family for one of "
            f"them; got {given}."
        )
    for ours, link in supported.items():
        if _same_link(family.link, link()):
            return ours
    name = type(family).__name__
    remedy = " or ".join(
        f"the {ours.link_name} link, {name}(link=sm.families.links.{link.__name__}())"
        for ours, link in supported.items()
    )
    raise ValueError(
        f"The {name} family with the {type(family.link).__name__} link has no exact corrected "
        f"score. Use {remedy}."
    )
