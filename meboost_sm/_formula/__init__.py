"""A formula and columns → a matrix with names, for training rows and for new ones."""

from .domain import at_nearest_defined, is_defined
from .expression import (
    Operand,
    column_operand,
    is_linear,
    names_looked_up,
    read_operand,
    slot,
    syntax_tree,
    variables_in,
)
from .factor import Factor, learn_factor
from .frame import ModelFrame, model_frame
from .groups import grouped_quantity, with_medians
from .levels import coding_of
from .logarithm import inverse_of_logarithm, read_logarithm
from .products import Term
from .quantiles import Tally, could_have_heap, rcs
from .scope import Reader, capture
from .spec import Block, Spec
from .terms import Formula, column_terms, parse_formula
