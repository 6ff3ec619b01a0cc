"""Paths → a choice: the options of a fit, folds, held-out scores and the rules."""

from .findings import Curves, HeldOut
from .folds import Blocks, random_part
from .options import FitOptions, SearchOptions, Splitter
from .rules import Candidates, choose
from .scoring import Scorer, Scores, make_scorer
from .search import cross_validate, select
