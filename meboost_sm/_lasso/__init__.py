"""A problem → the comparators' paths: the Lasso, CoCoLasso and the corrected Lasso."""

from .penalties import PenaltyPath, path_to_norm, regularize
