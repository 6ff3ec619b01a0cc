"""What all results share: saving, removing data, and showing in a notebook."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import wraps
from inspect import getattr_static
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, cast

import pandas as pd
from statsmodels.iolib.summary import Summary
from typing_extensions import Self

from .._design import Description, Design
from .._inference import MeasuredFit
from .._score import Baseline, Family, Problem
from .._storage import File, pickled, read_file, write_file
from .._utilities import Bools, Floats, Function, Ints, ignoring, noting
from ..exceptions import MEBoostWarning, StorageError
from .stated_error import error_notes, error_tables
from .tables import Heading, Pairs, SafeSummary, TextTable
from .units import Per, Spreads, Units, column_spreads, units_for

# What predicts from measured covariates, or the reason that nothing does; None until first needed.
# A pair is the intercept and slope that earlier releases put on the linear predictor.
Measured = MeasuredFit | str | tuple[float, float] | None


class Fitted(Protocol):
    """The model that was fitted, a `MEBoost`. Results use no more of it than is named here."""

    _design: Design

    def _restore(self, design: Design) -> "Fitted": ...

    def __getattr__(self, name: str) -> Any: ...


class Predictor(Protocol):
    """Results with a coefficient for every column, which can therefore predict.

    `_measured` (see predicting.py) and `_baseline` (see survival.py) are None until first needed.
    """

    model: Fitted
    _params: Floats
    _measured: Measured
    _baseline: Baseline | None

    @property
    def _problem(self) -> Problem: ...

    @property
    def _about(self) -> Description: ...

    def _in_model(self) -> Bools: ...

    def _fit_measured(self) -> MeasuredFit: ...

    def _warnings(self) -> list[str]: ...


class _OfSomeFamilies(ABC):
    """A method or property that results have only in some families."""

    def __init__(self, member: Any) -> None:
        self._member = member
        self._name = ""  # set by __set_name__
        self.__doc__ = member.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, results: "Results | None", owner: type | None = None) -> Any:
        if results is not None and (reason := self.why_absent(results._about.family)):
            raise AttributeError(reason)
        return self._member.__get__(results, owner)

    @abstractmethod
    def why_absent(self, family: Family) -> str | None:
        """Say why results of a family lack this member; None if they have it."""


class CoxOnly(_OfSomeFamilies):
    """A member that results have only if their family is Cox."""

    def why_absent(self, family: Family) -> str | None:
        if family.has_baseline:
            return None
        return (
            f"{self._name} is for Cox models, and this is a {family.name} model. To model times "
            "to an event, use family='cox'."
        )


class GlmOnly(_OfSomeFamilies):
    """A member that results have unless their family is Cox."""

    def why_absent(self, family: Family) -> str | None:
        if not family.has_baseline:
            return None
        return (
            f"{self._name} is for generalized linear models, and this is a Cox model. Its "
            "resid_response holds the martingale residuals."
        )


class Results:
    """The base of every results class.

    `_cautions` are the warnings that the fit gave, which the summary repeats. `_spreads` serve the
    option ``per``, and are None until first needed.
    """

    # The attributes that users may expect and these results lack, each with the message that
    # says why and what to use. In a message, {name} stands for the attribute.
    _absent: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ["aic", "bic", "llf"],
        "These results have no {name!r}: a corrected score is an estimating equation, and no "
        "likelihood stands behind it. To test terms, use wald_test() or wald_test_terms() of "
        "model.fit_corrected(). To choose among terms, use model.fit(), which cross-validates.",
    )

    def __init__(
        self, model: Fitted, *, spreads: Sequence[Any] | None = None, cautions: Sequence[str] = ()
    ) -> None:
        self.model = model
        self._spreads = None if spreads is None else Spreads(*spreads)
        self._cautions = list(cautions)

    # Hidden from type checkers, which would otherwise accept any attribute.
    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name in self._absent:
                raise AttributeError(self._absent[name].format(name=name))
            return self.__getattribute__(name)  # raises the error that led here

    def __dir__(self) -> list[str]:
        def is_absent(name: str) -> bool:
            member = getattr_static(self, name)
            is_optional = isinstance(member, _OfSomeFamilies)
            return is_optional and member.why_absent(self._about.family) is not None

        return [name for name in super().__dir__() if not is_absent(name)]

    def __reduce__(self) -> tuple[Any, ...]:
        return pickled(self._ready_to_save())

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        other.__dict__ = dict(self.__dict__)
        return other

    def __deepcopy__(self, memo: object = None) -> Self:
        # The records inside never change, so copies share them.
        other = copy.copy(self)
        other.model = copy.copy(self.model)
        return other

    @classmethod
    def _restore(cls, **fields: Any) -> Self:
        return cls(**fields)

    @property
    def _model(self) -> Fitted:
        return self.model

    @property
    def _problem(self) -> Problem:
        return self.model._design.data().problem

    @property
    def _about(self) -> Description:
        return self.model._design.description

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._about.spec.names)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        about = self._about
        return (
            about.first_phase.n_rows if about.first_phase and self._is_two_phase else about.n_rows
        )

    @property
    def _is_two_phase(self) -> bool:
        """Whether the rows that were not validated were used too."""
        return False

    @property
    def _has_spreads(self) -> bool:
        return self._spreads is not None or self.model._design.problem is not None

    def _column_spreads(self) -> Spreads:
        if not self._has_spreads:
            raise ValueError(
                "per needs the rows of the data, which remove_data dropped from these results in "
                "an earlier release. Fit the model again."
            )
        if self._spreads is None:
            self._spreads = column_spreads(self.model._design)
        return self._spreads

    def _units_of(self, columns: Ints, per: Per) -> Units:
        return units_for(per, self._about.spec, self._column_spreads, columns)

    def _keep_spreads(self) -> None:
        """Measure the columns for the option ``per``, while the data are there."""
        if self._has_spreads:
            self._column_spreads()

    @abstractmethod
    def summary(self) -> Summary:
        """Summarize the results."""

    def _summary(self, heading: Heading, tables: list[TextTable]) -> Summary:
        """Put the facts about the data above some tables, and the error and the notes below."""
        return SafeSummary(
            heading.title,
            self._data_facts(),
            heading.facts,
            tables + error_tables(self._about),
            heading.notes + self._data_notes(),
        )

    def _data_facts(self) -> Pairs:
        about = self._about
        no_error = "ignored" if about.ignores_error else "none"
        facts = {
            "Dep. Variable": about.response,
            "Level modelled": about.modelled_level,
            "Family": about.family.name,
            "Link Function": about.family.link_name,
            "Error": about.error_kinds[0] if about.error_kinds else no_error,
            "No. Observations": f"{about.n_counted:.10g}",
            "Rows of data": about.n_rows if about.n_rows != about.n_counted else None,
            **about.outcome_facts,
            "Rows dropped": about.n_dropped,
            "No. Groups": about.n_groups,
            "No. Strata": about.n_strata,
        }
        if (first := about.first_phase) and self._is_two_phase:
            facts["Validated"] = facts["No. Observations"]
            facts["No. Observations"] = f"{first.n_counted:.10g}"
            facts["Rows of data"] = first.n_rows if first.n_rows != first.n_counted else None
            facts["Events validated"] = facts.pop("No. Events", None)
        return [(name, str(value)) for name, value in facts.items() if value is not None]

    def _data_notes(self) -> list[str]:
        about = self._about
        notes = [about.first_phase.note(self._is_two_phase)] if about.first_phase else []
        for recipe in about.recipes:
            if recipe.name in about.spec.variables:
                notes += recipe.notes()
        per_row_options = [
            f"{option} {column or '(given as values)'}" for option, column in about.per_row.items()
        ]
        if per_row_options:
            notes.append(f"Fitted with {', '.join(per_row_options)}.")
        return (
            notes + about.data_notes() + about.term_notes() + error_notes(about) + self._warnings()
        )

    def _warnings(self) -> list[str]:
        distinct = dict.fromkeys([*self._about.cautions, *self._about.doubts, *self._cautions])
        return [f"Warning: {text}" for text in distinct]

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self.summary()))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} for {self._about.response!r}; see .summary()>"

    def remove_data(self) -> None:
        """Drop every row of the data from these results, in place.

        Coefficients, summaries, plots and predictions for new rows still work. The model
        that was fitted, and other results from it, keep their data.
        """
        self.model = self.model._restore(Design(self._about, None, None))

    def _without_data(self) -> Self:
        other = copy.copy(self)
        other.remove_data()
        return other

    def _ready_to_save(self) -> Self:
        return self

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results, for `meboost_sm.load`.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. An existing file is replaced only once the new one is complete.
        remove_data : bool, default False
            Leave the rows of the data out of the file. These results keep theirs.
        """
        write_file(self._without_data() if remove_data else self._ready_to_save(), fname)

    @classmethod
    def load(cls, fname: File) -> Self:
        """Load saved results of this class; see `meboost_sm.load`.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.

        Returns
        -------
        results
        """
        results = read_file(fname)
        if not isinstance(results, cls):
            raise StorageError(
                f"The file holds {type(results).__name__}, not {cls.__name__}. Use meboost_sm.load."
            )
        return results


@contextmanager
def quietly() -> Iterator[None]:
    """Hide the warnings of a fit that the user did not ask for. Its summary still has them."""
    with ignoring(category=MEBoostWarning):
        yield


def noted(fit: Function) -> Function:
    """Make a function's results repeat its warnings in their summary."""

    @wraps(fit)
    def call(*arguments: Any, **options: Any) -> Results:
        with noting() as warnings:
            results = fit(*arguments, **options)
        results._cautions = list(dict.fromkeys([*results._cautions, *warnings]))
        return results

    return cast(Function, call)


def load(path: File) -> Any:
    """Load results of any class that were written by their ``save`` method.

    A saved formula is Python code, which runs when the results predict. Do not load a
    file from someone you do not trust.

    Parameters
    ----------
    path : str, path or binary file
        The saved results.

    Returns
    -------
    results
        Of the class that was saved.

    Raises
    ------
    StorageError
        If the file is damaged, or has a newer format than this release reads.
    """
    return Results.load(path)
