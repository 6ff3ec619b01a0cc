"""A survey's replicate weights, which are no covariates."""

import re

from .._support import listing

# Names that only replicate weights have: repwt1, wtmrep01, brr_1, jkw1, PWGTP1, W_FSTURWT1.
_REPLICATE_NAME = re.compile(
    r"(?im)^((rep|repl|replicate|bs|boot)[_.]?(w|wt|wgt|weight)s?|(wt|wgt|weight).{0,2}rep"
    r"|(brr|jk)[a-z]*|p?wgtp|w_fst(u?r|urwt))[_.]?\d+$"
)
_FEWEST_REPLICATES = 8

SUPPORTED_DESIGNS = (
    "Standard errors from replicate weights are not built in. Give the full-sample weight as "
    "weights=, with the clusters as groups= and the strata as survey_strata= if the file has them. "
    "Otherwise fit once with each replicate as weights=, and combine the estimates by the formula "
    "in the survey's documentation."
)


def refuse_replicate_weights(through_dot: list[str]) -> None:
    """Refuse a numbered series of columns that are named as replicate weights are."""
    # The names are joined so that thousands of them cost one pass.
    names = [match[0] for match in _REPLICATE_NAME.finditer("\n".join(through_dot))]
    if len(names) >= _FEWEST_REPLICATES:
        raise ValueError(
            f"'.' includes {listing(names, 3)}, which are a survey's replicate weights and "
            "no covariates. Drop them from the data, or name the covariates in the formula. "
            f"{SUPPORTED_DESIGNS}"
        )
