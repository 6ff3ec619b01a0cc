"""Keyword options that are declared once, as a TypedDict of ``Annotated[type, default]``."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

from .messages import suggestion

Function = TypeVar("Function", bound=Callable[..., Any])

# Options of statsmodels whose counterpart has a name that no spelling would suggest.
_IN_PLACE_OF_STATSMODELS = {
    "cov_struct": "Leave it out, and give the model groups=. The fit is then GEE with an "
    "independence structure, whose standard errors allow for any correlation within groups.",
}


@cache
def _declared(options: type) -> dict[str, Any]:
    return get_type_hints(options, include_extras=True)


def with_defaults(options: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return every declared option, and refuse any other."""
    declared = _declared(options)
    for name in given.keys() - declared.keys():
        remedy = _IN_PLACE_OF_STATSMODELS.get(name) or suggestion(name, declared, len(declared))
        raise TypeError(f"Got an unexpected keyword argument {name!r}. {remedy}")
    return {name: given.get(name, hint.__metadata__[0]) for name, hint in declared.items()}


def spelt_out(options: type) -> Callable[[Function], Function]:
    """Show a function's ``**options`` one by one, to help() and to notebooks."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        kind = inspect.Parameter.KEYWORD_ONLY
        more = [
            inspect.Parameter(name, kind, default=hint.__metadata__[0], annotation=hint.__origin__)
            for name, hint in _declared(options).items()
        ]
        own = list(signature.parameters.values())[:-1]
        cast(Any, function).__signature__ = signature.replace(parameters=own + more)
        return function

    return decorate
