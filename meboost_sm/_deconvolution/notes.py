"""What a summary says of a deconvolution."""

from dataclasses import dataclass

from .._formula import Spec
from .._utilities import listing


@dataclass(frozen=True, eq=False)
class DeconvolvedTerms:
    """The parts of a model that were deconvolved."""

    terms: list[str]  # those that are not truth plus noise
    linked: list[str]  # other error-prone variables, deconvolved because they predict the first
    continuous: list[str]  # the variables in `terms`, on the scale of their error
    categories: list[str]  # the misreported categories among them
    undefined: list[str]  # the factors that error made undefined at some measurements
    overstatement: dict[str, float]  # of each term of groups, if the effect is a straight line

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
        for term, ratio in self.overstatement.items():
            notes.append(
                f"{term} takes the effect to be constant within each group. If it is really a "
                f"straight line, the largest contrast is about {ratio:.2f} times what the true "
                "values would give. If it is a curve, a contrast can even have the wrong sign. "
                "Compare with rcs()."
            )
        if self.undefined:
            notes.append(
                f"{listing(self.undefined)} is undefined at some measurements. The naive fit gives "
                "those rows the nearest defined value."
            )
        return notes
