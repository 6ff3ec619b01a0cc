"""A problem → a thresholded path, by compiled kernels that match a plain loop."""

from .boosters import no_free_root
from .pace import Pace, find_pace
from .path import default_length, trace_path
from .plain import boost_path
from .preparation import BlockProducts, prepare
from .sample import Sample
from .trace import Trace
from .walk import UNBOUNDED, Walk
