"""Data, formula and stated error → a problem, with a description that outlives the data."""

from .build import Built, build_design
from .description import Description, FirstPhase
from .design import Design, Phase
from .entry import specify_by_arrays, specify_by_formula
from .new_rows import NewRows, baselines_of
from .phases import InternalStudy, ValidatedRows
from .request import ModelOptions, Request
from .scored_rows import read_scored_rows
from .specification import Specification
