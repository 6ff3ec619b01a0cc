"""Refusals of what users of other packages may try, each with the lines that work here."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data import in_formula
from .._formula import Formula, Operand, slot
from ..exceptions import FormulaError
from .request import Request


def refuse_mice(options: Mapping[str, Any]) -> None:
    """Refuse ``start_params``, which statsmodels' MICE passes to `fit`."""
    if "start_params" in options:
        raise TypeError(
            "fit takes no start_params, since its path starts at zero. If this is statsmodels' "
            "MICE: that pools the standard errors of fit(), and a fit that selects variables has "
            "none. Impute with MICEData, and pool corrected fits:\n"
            "    imputer = sm.MICEData(data)\n"
            "    frames = [imputer.next_sample().copy() for _ in range(20)]\n"
            "    fits = [meboost.from_formula(formula, frame, **options).fit_corrected() "
            "for frame in frames]\n"
            "    pooled = meboost.pool(fits)"
        )


def refuse_structured_response(endog: Any, exog: Any) -> None:
    """Refuse scikit-survival's record array of events and times, in either place."""
    for array in (endog, exog):
        fields = array.dtype.fields if isinstance(array, np.ndarray) else None
        if fields is None or len(fields) != 2 or (array is exog and np.ndim(endog) != 2):
            continue
        # The event is the boolean field, or else the first.
        event, time = sorted(fields, key=lambda name: fields[name][0].kind != "b")
        if array is endog or fields[event][0].kind == "b":
            raise TypeError(
                f"The response is a record array with the fields {event!r} and {time!r}. Give the "
                "times first, then the covariates, and the events as status:\n"
                f"    MEBoost(y[{time!r}], X, family='cox', status=y[{event!r}], ...)"
            )


def refuse_response_as_covariate(formula: Formula, request: Request) -> None:
    """Refuse a term that is computed from the response, or from the status."""
    is_survival = request.family.has_baseline
    response = formula.responses[0]
    status = request.inputs.column_names.get("status")
    suspects = {
        operand
        for operand in formula.written
        if _uses_response(operand, formula, is_survival) or status in operand.variables
    }
    terms = formula.terms if suspects else []
    term = next((term for term in terms if not suspects.isdisjoint(term)), None)
    if term is None:
        return
    name = ":".join(operand.name for operand in term)
    if not any(_uses_response(operand, formula, is_survival) for operand in term):
        raise FormulaError(
            f"The term {name!r} uses the status {status!r}, which is part of the outcome. Remove "
            "the term."
        )
    remedy = "Remove the term. For an earlier value of the response, make a column of it."
    if is_survival:
        covariate = ":".join(operand.name for operand in term if operand not in suspects)
        remedy = _how_to_vary_with_time(response, status, covariate or "x")
    raise FormulaError(
        f"The term {name!r} is computed from the response, so it would predict the response "
        f"whatever the true effects are. {remedy}"
    )


def _uses_response(operand: Operand, formula: Formula, is_survival: bool) -> bool:
    """Say whether an operand holds all that the response does.

    A part of a computed response is a fair covariate, as in ``I(after - before) ~ before``. So
    is the number of trials, as in ``sick + well ~ I(sick + well)``.
    """
    used = set(operand.variables)
    if len(formula.responses) == 1:
        needed = set(formula.responses[0].variables)
        return used >= needed and (len(needed) == 1 or (is_survival and bool(needed)))
    counts = [response.name for response in formula.responses if response.code is None]
    code = "".join((operand.code or "").split())
    slots = [slot(k) for k, name in enumerate(operand.variables) if name in counts]
    is_total = len(slots) == 2 and "+".join(slots) in code and sum(map(code.count, slots)) == 2
    return bool(slots) and not is_total


def _how_to_vary_with_time(response: Operand, status: str | None, covariate: str) -> str:
    """Return lines that test for, and fit, an effect that changes during follow-up."""
    time = response.name if response.code is None else "time"
    event = status or "event"
    return (
        "A row's time is when it left the study, and not the time that runs while it is at risk. "
        "To test whether an effect changes with time, leave the term out and call "
        "fit_corrected().test_proportional_hazards(). To estimate the change, split the follow-up "
        "at a time `cut` of your choice:\n"
        "    data = data.assign(person=range(len(data)), start=0.0, late=0)\n"
        f"    continues = data[{time!r}] > cut\n"
        "    early = data.copy()\n"
        f"    early[{time!r}] = data[{time!r}].clip(upper=cut)\n"
        f"    early[{event!r}] = data[{event!r}] * ~continues\n"
        "    split = pd.concat([early, data[continues].assign(start=cut, late=1)])\n"
        f"and fit {f'{in_formula(time)} ~ {covariate} + {covariate}:late'!r} to `split`, with "
        "entry='start' and groups='person'."
    )
