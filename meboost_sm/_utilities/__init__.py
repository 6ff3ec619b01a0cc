"""Tools that know no statistics: option checks, limits, wording, compilation and threads."""

from . import limits, require
from .arrays import Bools, Floats, Frame, Ints, PerRow, Seed, mean_filled, spans
from .compile import JIT_OPTIONS, dot, helper, inline_helper, kernel, ordered_helper
from .messages import count_of, describing, ignoring, listing, noting, suggestion, warn
from .options import Function, spelt_out, with_defaults
from .parallel import Workers, check_jobs, fold_workers, progress_bar, repeat, serial_blas
