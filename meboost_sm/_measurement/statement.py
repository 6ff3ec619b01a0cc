"""The user's statement of measurement error: which ways were given, and what they add up to."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import ErrorCovariance
from .._data import Table
from .._formula import ModelFrame
from .._support import Ints, checks, listing, serial_blas
from .carry import carry
from .known import Reliabilities, RowSDs, Variances
from .plausibility import check_error_size, check_jointly
from .replicates import Replicates
from .sources import StatedError, as_additive
from .targets import resolve
from .validation import Validation
from .way import InUse, Way, sources_of

WAYS = (Variances, Reliabilities, RowSDs, Replicates, Validation)
_HOW_TO_STATE = """No measurement error is stated. Give one or more of
    delta={"kcal": 250.0**2}                 the error variance
    error_sd={"kcal": 250.0}                 its SD, or the name of a column of SDs
    reliability={"kcal": 0.7}                Var(true) / Var(measured)
    replicates={"kcal": ["kcal1", "kcal2"]}  repeated measurements
    validation={"kcal": "biomarker"}         a reference, known for some people
or delta=0 for a fit that ignores the error."""


class Statement:
    """The `ways` that some options state. Reading them may add columns to the table."""

    def __init__(self, options: Mapping[str, Any], table: Table) -> None:
        kind = checks.choice(options["error"], "error", ("additive", "multiplicative"))
        self.multiplicative = kind == "multiplicative"
        options = dict(options)
        for way in WAYS:
            way.claim(options)
        given = {way: options[way.option] for way in WAYS}
        given = {
            k: v for k, v in given.items() if not (v is None or (isinstance(v, Mapping) and not v))
        }
        if not given:
            raise ValueError(_HOW_TO_STATE)
        for way in given:
            if self.multiplicative and way.is_estimated:
                raise ValueError(
                    f"error='multiplicative' is not supported with {way.option}. Give the variance "
                    "of the multiplier as delta, or its SD as error_sd."
                )
        self.ways: list[Way] = [way(options, table) for way in given]
        for one in self.ways:
            if one.everywhere is not None and len(given) > 1:
                raise ValueError(
                    f"{one.option}={one.everywhere:g} covers every numeric covariate, so some "
                    f"would have two statements ({listing(way.option for way in given)}). Give "
                    f"{one.option} as a dict by name."
                )

    def measure(
        self, frame: ModelFrame, rows: Ints
    ) -> tuple[ErrorCovariance, StatedError, list[str]]:
        """Return the error of the design's columns, the error as stated, and words for it."""
        resolve(self.ways, frame, self.multiplicative)
        sources = sources_of(self.ways, InUse(rows, frame.weights, frame.values))
        error = carry(as_additive(sources, frame) if self.multiplicative else sources, frame)
        variance, in_use = (
            error.mean_variance(frame.weights),
            [way for way in self.ways if way.values],
        )
        check_error_size(frame, variance, [way.option for way in in_use])
        with serial_blas:
            error = replace(error, limits=check_jointly(frame, error, variance))

        if self.multiplicative:
            names, multipliers = sources.names, np.array(sources.multipliers.rows)
            first, second, components, values = sources.entries()[:4]
        else:
            names, multipliers = frame.spec.names, error.multipliers
            first, second, components, values = (
                error.rows,
                error.columns,
                error.components,
                error.values,
            )
        means = np.average(multipliers, axis=1, weights=frame.weights)
        kinds = ["multiplicative" if self.multiplicative else "additive"]
        kinds += ["per row"] * (len(error.multipliers) > 1 and not self.multiplicative)
        kinds += ["correlated"] * bool((error.rows != error.columns).any())
        kinds += [way.option for way in in_use if way.is_estimated]
        stated = StatedError(names, first, second, values * means[components])
        return error, stated, kinds if error.values.any() else []
