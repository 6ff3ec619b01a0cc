"""From the `family` argument to a family."""

import re
from typing import Any

from statsmodels.genmod import families
from statsmodels.genmod.families import links

from ..._utilities import listing
from .base import Family
from .binomial import Binomial
from .cox import Cox
from .log_link import Gamma, Poisson, Wald
from .quadratic import Gaussian, InverseWald

FAMILIES = (Gaussian(), Poisson(), Gamma(), Wald(), InverseWald(), Binomial(), Cox())
_BY_NAME = {alias: family for family in FAMILIES for alias in family.aliases}
# How users spell the negative binomial and the quasi-Poisson.
_OVERDISPERSED_COUNTS = re.compile("neg|nb|quasi.?p", re.IGNORECASE)


def find_family(family: Any) -> Family:
    """Return the family for a name or a statsmodels family. A link is never swapped."""
    if isinstance(family, str) and family.lower() in _BY_NAME:
        return _BY_NAME[family.lower()]
    if isinstance(family, type) and issubclass(family, families.Family):
        raise TypeError(f"family is the class {family.__name__}; call it: {family.__name__}().")
    if isinstance(family, families.NegativeBinomial) or _OVERDISPERSED_COUNTS.match(str(family)):
        raise ValueError(
            "For overdispersed counts write family='poisson' in place of a negative binomial or "
            "quasi-Poisson family. It estimates the same rate ratios, and its sandwich standard "
            "errors allow for overdispersion."
        )

    # Our families with the same distribution, each with statsmodels' class for its link.
    link_classes = {}
    for candidate in FAMILIES:
        if candidate.in_statsmodels:
            distribution, link_class = candidate.in_statsmodels
            if isinstance(family, distribution):
                link_classes[candidate] = link_class
    if not link_classes:
        given = type(family).__name__ if isinstance(family, families.Family) else repr(family)
        raise ValueError(
            f"family must be one of {listing(_BY_NAME, len(_BY_NAME))}, or the statsmodels family "
            f"for one of them; got {given}."
        )
    for candidate, link_class in link_classes.items():
        if _same_link(family.link, link_class()):
            return candidate

    name = type(family).__name__
    remedy = " or ".join(
        f"the {candidate.link_name} link, {name}(link=sm.families.links.{link_class.__name__}())"
        for candidate, link_class in link_classes.items()
    )
    if isinstance(family, families.Binomial):
        remedy += (
            ", whose get_margeff(dummy=True) gives risk differences. For risk ratios use "
            "family='poisson', whose sandwich standard errors hold for a binary response too"
        )
    raise ValueError(
        f"The {name} family with the {type(family.link).__name__} link has no exact corrected "
        f"score. Use {remedy}."
    )


def _same_link(given: Any, wanted: Any) -> bool:
    """Say whether two statsmodels links are the same function."""
    if isinstance(wanted, links.Power):
        return isinstance(given, links.Power) and given.power == wanted.power
    # Not isinstance: statsmodels derives the probit and other links from Logit.
    return type(given).__name__.lower() == type(wanted).__name__.lower()
