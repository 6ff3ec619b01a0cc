"""Data, formula and stated error → a problem, with a description that outlives the data."""

from .advice import refuse_mice
from .description import Description
from .design import Design
from .entry import design_from_arrays, design_from_formula
from .new_rows import baselines_of
from .request import ModelOptions
from .scored_rows import read_scored_rows
