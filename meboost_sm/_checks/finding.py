"""What a check returns, and how that reaches the user."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

from .._utilities import warn

Subject = TypeVar("Subject")


class Finding(NamedTuple):
    """A cause and its remedy. A `kind` of warning is given as one; any other kind is raised."""

    message: str
    kind: type[Exception]


def report(checks: Iterable[Callable[[Subject], Finding | None]], subject: Subject) -> None:
    """Run some checks in order, and warn of or refuse whatever they find."""
    for check in checks:
        finding = check(subject)
        if finding is None:
            continue
        if not issubclass(finding.kind, Warning):
            raise finding.kind(finding.message)
        warn(finding.message, finding.kind)
