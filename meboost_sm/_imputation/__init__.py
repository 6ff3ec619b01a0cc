"""Gaps in the design's columns → their expected values, given the rest of each row."""

from .filling import Gaps, fill_gaps
from .normal_model import Imputation, NormalModel
