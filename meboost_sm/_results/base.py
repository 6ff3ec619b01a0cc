"""What all results share: saving, removing data, and showing in a notebook."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import wraps
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary
from typing_extensions import Self

from .._core import Problem
from .._design import Description, Design
from .._storage import File, Saved, read_file, write_file
from .._support import Floats, Function, Ints, noting
from ..exceptions import StorageError
from .tables import Pairs


class Fitted(Protocol):
    """The model that was fitted, a `MEBoost`. Results use no more of it than is named here."""

    _design: Design

    def _restore(self, design: Design) -> "Fitted": ...

    def __getattr__(self, name: str) -> Any: ...


class Results(Saved, ABC):
    """A subclass declares its fields with a leading underscore, and is given them without."""

    _cautions: Sequence[str] = ()  # the warnings of the fit, for the summary
    _selection: Any = None  # the boosted fit that these results start from

    def __init__(self, model: Fitted, **fields: Any) -> None:
        self.model = model
        vars(self).update({f"_{name}": value for name, value in fields.items()})

    @classmethod
    def _restore(cls, **fields: Any) -> Self:
        return cls(**fields)

    @property
    def _model(self) -> Fitted:
        return self.model

    @property
    def _problem(self) -> Problem:
        return self.model._design.data()[0]

    @property
    def _about(self) -> Description:
        return self.model._design.description

    @property
    def _names(self) -> pd.Index:
        return pd.Index(self._about.spec.names)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._about.n_rows

    @abstractmethod
    def summary(self) -> Summary:
        """Summarize the results."""

    def _data_facts(self) -> Pairs:
        about = self._about
        facts = [
            ("Dep. Variable", about.response),
            ("Family", about.family.name),
            ("Link Function", about.family.link_name),
            ("Error", about.error_kinds[0] if about.error_kinds else "none"),
            ("No. Observations", str(about.n_rows)),
            ("Rows dropped", str(about.n_dropped)),
        ]
        facts[5:5] = about.outcome_facts.items()
        if about.modelled_level is not None:
            facts.insert(1, ("Level modelled", about.modelled_level))
        counts = {"No. Groups": about.n_groups, "No. Strata": about.n_strata}
        return facts + [(name, str(count)) for name, count in counts.items() if count is not None]

    def _data_notes(self) -> list[str]:
        about = self._about
        notes = [
            note for x in about.recipes if x.name in about.spec.variables for note in x.notes()
        ]
        given = [
            f"{option} {name or '(given as values)'}" for option, name in about.per_row.items()
        ]
        if given:
            notes.append(f"Fitted with {', '.join(given)}.")
        if not about.error_kinds:
            notes.append("No term has stated error, so nothing is corrected.")
        if "per row" in about.error_kinds or "multiplicative" in about.error_kinds:
            notes.append("The error differs by row; an error SD is its root mean square.")
        if "correlated" in about.error_kinds:
            notes.append("Errors are correlated between terms; see model.delta.")
        return notes + self._warnings()

    def _warnings(self) -> list[str]:
        return [
            f"Warning: {said}" for said in dict.fromkeys([*self._about.cautions, *self._cautions])
        ]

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
        if self._selection is not None:
            self._selection = copy.copy(self._selection)
            self._selection.remove_data()

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results, for `meboost_sm.load`.

        Parameters
        ----------
        fname : str, path or binary file
            Where to write. An existing file is replaced only once the new one is complete.
        remove_data : bool, default False
            Leave the rows of the data out of the file. These results keep theirs.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        write_file(results, fname)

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


class Estimated(Results):
    """`_params` holds the estimates of `_columns`, with NaN where there is none."""

    _params: Floats

    @property
    def _columns(self) -> Ints:
        return np.arange(len(self._params))

    @property
    def _labels(self) -> pd.Index:
        return self._names[self._columns]

    @property
    def params(self) -> pd.Series:
        """The coefficients of the true covariates, in the units of the data."""
        return pd.Series(self._params, self._labels, copy=True)


def noted(fit: Function) -> Function:
    """Make a function's results repeat its warnings in their summary."""

    @wraps(fit)
    def call(*arguments: Any, **options: Any) -> Results:
        with noting() as said:
            results = fit(*arguments, **options)
        results._cautions = [*results._cautions, *said]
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
    return Results.load(path)  # type: ignore[type-abstract]
