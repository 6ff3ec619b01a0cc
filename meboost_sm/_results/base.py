"""What all results share: saving, removing data, and showing in a notebook."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd
from statsmodels.iolib.summary import Summary

from .. import _archive
from .._design.records import Description
from ..exceptions import StorageError
from .tables import Pairs

if TYPE_CHECKING:
    from .._model import MEBoost

Self = TypeVar("Self", bound="Results")


class Results(ABC):
    """Results are saved as the arguments of their constructor.

    So each argument but `model` must be held in an attribute of its name, with a leading
    underscore.
    """

    def __init__(self, model: "MEBoost") -> None:
        self.model = model
        self._cautions: list[str] = []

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
        if about.modelled_level is not None:
            facts.insert(1, ("Level modelled", about.modelled_level))
        return facts + [("No. Groups", str(about.n_groups))] * (about.n_groups is not None)

    def _data_notes(self) -> list[str]:
        about, notes = self._about, []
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
        return [f"Warning: {said}" for said in dict.fromkeys(self._about.cautions + self._cautions)]

    def _state(self) -> dict[str, Any]:
        names = list(inspect.signature(type(self)).parameters)[1:]
        state = {name: getattr(self, f"_{name}") for name in [*names, "cautions"]}
        return {"model": self.model, **state}

    @classmethod
    def _restore(cls: type[Self], cautions: Sequence[str] = (), **state: Any) -> Self:
        return cls(**state)._noting(cautions)

    def _noting(self: Self, cautions: Sequence[str]) -> Self:
        """Keep the warnings of the fit, for the summary."""
        self._cautions = list(cautions)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _archive.from_bytes, (_archive.to_bytes(self),)

    def __copy__(self: Self) -> Self:
        return self._restore(**self._state())

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        return copy.copy(self)  # the records inside never change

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
        self.model = self.model._without_data()

    def save(self, fname: _archive.File, remove_data: bool = False) -> None:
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
        _archive.write(results, fname)

    @classmethod
    def load(cls: type[Self], fname: _archive.File) -> Self:
        """Load saved results of this class; see `meboost_sm.load`.

        Parameters
        ----------
        fname : str, path or binary file
            What `save` wrote.

        Returns
        -------
        results
        """
        results = _archive.read(fname)
        if not isinstance(results, cls):
            raise StorageError(
                f"The file holds {type(results).__name__}, not {cls.__name__}. Use meboost_sm.load."
            )
        return results


def load(path: _archive.File) -> Any:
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
