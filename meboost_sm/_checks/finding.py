"""What a check of a fit is given, what any check returns, and how that reaches the user."""

from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from .._design import Design
from .._score import Problem
from .._utilities import warn

Subject = TypeVar("Subject")
Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Fit(Generic[Found]):
    """A finished fit: what a method has `found` for a problem, which comes from a `design`."""

    problem: Problem
    found: Found
    design: Design

    @property
    def names(self) -> list[str]:
        """The names of the problem's columns."""
        return self.design.description.spec.names


class Finding(NamedTuple):
    """A cause and its remedy. A `kind` of warning is given as one; any other kind is raised."""

    message: str
    kind: type[Exception]


def report(
    checks: Iterable[Callable[[Subject], Finding | None]],
    subject: Subject,
    known: Container[str] = (),
) -> None:
    """Run some checks in order, and warn of or refuse whatever they find that is not `known`."""
    for check in checks:
        finding = check(subject)
        if finding is None or finding.message in known:
            continue
        if not issubclass(finding.kind, Warning):
            raise finding.kind(finding.message)
        warn(finding.message, finding.kind)
