"""How kernels are compiled and cached."""

import gc
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event
from numba.extending import register_jitable

from .arrays import Floats
from .options import Function

# These let sums and exponentials use SIMD while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz"}
JIT_OPTIONS: Any = {"error_model": "numpy", "fastmath": _FAST_MATH}
_CACHE_FAULTS = (OSError, EOFError, pickle.PickleError, ValueError, LookupError, RuntimeError)


def _digest_of_kernels() -> str:
    files = [Path(__file__), *sorted(Path(__file__).parents[1].rglob("*kernel*.py"))]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:8]


_DIGEST = _digest_of_kernels()


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, and with a disk cache if one can be had."""
    # numba watches only the file of the cached function, not the files of those it
    # calls. The digest in the name retires the cache when any kernel file changes.
    function.__qualname__ += f"_{_DIGEST}"
    options = {"nogil": True, "no_cfunc_wrapper": True, **JIT_OPTIONS}
    uncached = numba.njit(**options)(function)
    try:
        current = cached = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return cast(Function, uncached)

    @wraps(function)
    def call(*arguments: Any) -> Any:
        nonlocal current
        try:
            return current(*arguments)
        except _CACHE_FAULTS:
            # A kernel raises nothing itself, so the cache is full or damaged.
            current = uncached
            with suppress(OSError):
                cached.recompile()  # empties the index, so that the next process starts afresh
            return current(*arguments)

    return cast(Function, call)


# For functions that only kernels call, which compile faster without a Python entry point.
helper: Callable[[Function], Function] = register_jitable(**JIT_OPTIONS)
# As `helper`, for arithmetic that must not be reordered.
ordered_helper: Callable[[Function], Function] = register_jitable(
    fastmath={"contract"}, error_model="numpy"
)
# For a helper that calls others, since each level of calls optimizes all below it again.
inline_helper = cast(Callable[[Function], Function], numba.njit(inline="always"))


class _WhileCompiling(event.Listener):
    """Says once why the first fit is slow, and pauses garbage collection for a kernel.

    The compiler makes millions of objects, and collecting among them takes a tenth of its time.
    It holds a lock, so only one thread is here at a time.
    """

    has_said = False
    paused_for: Any = None

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if not (dispatcher.py_func.__module__ or "").startswith("meboost_sm."):
            return
        if not self.has_said and sys.stderr:
            self.has_said = True
            print(
                "meboost_sm: compiling a kernel. This takes a few seconds, once per install.",
                file=sys.stderr,
                flush=True,
            )
        if gc.isenabled():
            self.paused_for = dispatcher
            gc.disable()

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _WhileCompiling())


@helper
def dot(a: Floats, b: Floats) -> float:
    """Return the inner product over the length of `a`. numba's own would call BLAS."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
