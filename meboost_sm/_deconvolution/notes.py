"""What a summary says of a deconvolution."""

from dataclasses import dataclass

from .._formula import Spec
from .._utilities import Floats, listing


@dataclass(frozen=True, eq=False)
class DeconvolvedTerms:
    """The parts of a model that were deconvolved."""

    terms: list[str]  # those that are not truth plus noise
    linked: list[str]  # other error-prone variables, deconvolved because they predict the first
    continuous: list[str]  # the variables in `terms`, on the scale of their error
    categories: list[str]  # the misreported categories among them
    undefined: list[str]  # the factors that error made undefined at some measurements
    of_steps: dict[str, str]  # what is to be said of each factor of groups or steps, by its name

    def notes(self, spec: Spec) -> list[str]:
        """Return sentences on what was deconvolved, and on what that assumes."""
        terms = [term for term in self.terms if term in spec.terms or term in spec.place]
        if not terms:
            return []
        assumptions = ["the error is unrelated to the outcome"]
        if self.continuous:
            assumptions.append(f"it is normal for {listing(self.continuous)}")
        if self.categories:
            assumptions.append(f"everyone misreports {listing(self.categories)} at the same rates")
        notes = [
            f"Deconvolved: {listing(terms)}. Each column is its expected true value given the "
            "measurements and the covariates. This assumes that "
            f"{', and that '.join(assumptions)}. Standard errors allow for estimating the "
            "distribution of the true values."
        ]
        if self.linked:
            notes.append(
                f"Deconvolved too, since they help to predict those values: {listing(self.linked)}."
            )
        names = [factor.name for factor in spec.factors]
        notes += [note for name, note in self.of_steps.items() if name in names]
        if self.undefined:
            notes.append(
                f"{listing(self.undefined)} is undefined at some measurements. The naive fit gives "
                "those rows the nearest defined value."
            )
        return notes


def note_on_groups(name: str, rows: Floats, events: Floats | None) -> str:
    """Return sentences on groups that are read from a curve, with their expected counts."""

    def counts(values: Floats) -> str:
        return ", ".join(f"{value:.0f}" for value in values)

    of_events = "" if events is None else f" Expected events: {counts(events)}."
    return (
        f"The contrasts of {name} are those that the true values would give, read from a smooth "
        f"curve. Expected rows in its groups: {counts(rows)}.{of_events}"
    )


def note_on_steps(name: str) -> str:
    """Return sentences on a factor that is deconvolved as the staircase that it is."""
    return (
        f"{name} takes the effect to be constant between its cuts. If the effect is really smooth, "
        "its contrasts exceed those that the true values would give. Compare with rcs()."
    )
