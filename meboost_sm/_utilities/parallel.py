"""Threads for the folds of one fit, joblib for repeated fits, and progress bars."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from . import require

Item = TypeVar("Item")
Result = TypeVar("Result")

_SECONDS_BEFORE_BAR = 2.0
# Ctrl-C does not always wake a waiting thread, so the main one wakes this often to hear it.
_SECONDS_PER_WAIT = 0.1


def check_jobs(n_jobs: Any) -> int:
    """Return `n_jobs` as joblib counts it: -1 is every core."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a positive count, or -1 for all cores; got {n_jobs!r}.")
    return int(n_jobs)


def progress_bar(progress: bool | None, label: str, total: int | None = None) -> Any:
    """Return a bar that shows always (True), never (False) or if someone waits for it (None)."""
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    watched = in_notebook or getattr(sys.stderr, "isatty", bool)()
    hidden = not (watched if progress is None else require.flag(progress, "progress"))
    delay = 0.0 if progress else _SECONDS_BEFORE_BAR
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    return tqdm(
        total=total, desc=label, disable=hidden, delay=delay, leave=False, bar_format=layout
    )


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """Holds BLAS to one thread. The limit is process-wide, so its users are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


class Workers:
    """Maps a function over items, on threads where there is a pool.

    Long jobs poll `cancelled`, since Ctrl-C reaches only the main thread.
    """

    def __init__(self, pool: ThreadPoolExecutor | None = None) -> None:
        self._pool = pool
        self.cancelled = threading.Event()

    def map(self, function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Return the results in the order of the items."""
        if self._pool is None:
            return [function(item) for item in items]
        futures = [self._pool.submit(function, item) for item in items]
        try:
            while wait(futures, timeout=_SECONDS_PER_WAIT).not_done:
                pass
            return [future.result() for future in futures]
        finally:
            for future in futures:
                future.cancel()


@contextmanager
def fold_workers(n_jobs: int) -> Iterator[Workers]:
    """Share the cores among folds, not among BLAS threads."""
    count = n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)
    pool = ThreadPoolExecutor(count) if count > 1 else None
    workers = Workers(pool)
    with serial_blas:
        try:
            yield workers
        finally:
            workers.cancelled.set()
            if pool:
                pool.shutdown(cancel_futures=True)


def repeat(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int,
    progress: bool | None,
    label: str,
    prefer: str = "threads",
) -> list[Result]:
    """Call `function` on each tuple of arguments, on joblib's current backend."""
    results: list[Result] = []
    with (
        progress_bar(progress, label, len(tasks)) as bar,
        joblib.Parallel(n_jobs=check_jobs(n_jobs), prefer=prefer) as parallel,
    ):
        # Not every backend can stream its results, so the bar moves round by round.
        size = max(16, 8 * joblib.effective_n_jobs(n_jobs or 1))
        for start in range(0, len(tasks), size):
            results += parallel(joblib.delayed(function)(*task) for task in tasks[start:][:size])
            bar.update(len(results) - bar.n)
    return results
