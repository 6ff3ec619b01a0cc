"""Paths → a choice: the options of a fit, folds, held-out deviances and the rules."""

from .blocks import Blocks
from .findings import Curves, HeldOut, Selection
from .folds import random_part, random_subsample
from .frequencies import Copies
from .options import FitOptions, SearchOptions, Splitter
from .pruning import SecondRound, second_round
from .rules import Candidates, choose
from .scoring import Scorer, Scores, make_scorer
from .search import cross_validate
