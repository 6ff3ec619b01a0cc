"""What the benchmarks share: their options, repeated studies, timing and tables."""

import argparse
import os
import platform
import re
import statistics
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from meboost_sm.exceptions import EstimationError


def options_parser(description: str, datasets: int | None) -> argparse.ArgumentParser:
    """Return a parser of the options that the simulations share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--datasets", type=int, default=datasets, help="for each design")
    parser.add_argument("--only", default="", help="a regular expression for the designs' names")
    parser.add_argument(
        "--jobs", type=int, default=-1, help="processes, where studies run in parallel"
    )
    return parser


def chosen(designs: Iterable[Any], options: argparse.Namespace) -> list[Any]:
    """Return the designs whose names match ``--only``."""
    return [design for design in designs if re.search(options.only, str(design))]


def repeated(options: argparse.Namespace, study: Callable, *design: Any, count: int = 0) -> list:
    """Return ``study(*design, number)`` for each of the ``--datasets``, or for `count` of them."""
    numbers = range(count or options.datasets)
    return Parallel(options.jobs)(delayed(study)(*design, number) for number in numbers)


def covers(fit: Any, truth: Any) -> pd.Series:
    """Say of each coefficient in `truth` whether the fit has a 95% interval that holds it."""
    truth = pd.Series(truth)
    limits = fit.conf_int().reindex(truth.index)
    return truth.between(limits[0], limits[1])


def percent(share: float) -> str:
    """Write a share, or a dash for NaN."""
    return "-" if np.isnan(share) else f"{share:.1%}"


def describe_machine(*packages: str) -> str:
    """Name the processor and the versions that a figure depends on."""
    processor = platform.processor() or platform.machine()
    cpuinfo = Path("/proc/cpuinfo")
    if cpuinfo.exists():
        names = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", *packages))
    return f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}"


def median_seconds(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Time the calls in turn, after a warm-up, so that drift affects all alike."""
    times: list[list[float]] = [[] for _ in calls]
    for _ in range(repeats + 1):
        for call, seconds in zip(calls, times, strict=True):
            # BLAS threads spin for a while after a call, and would slow its rival. A call
            # that has none here runs back to back, as the peers do in their own processes.
            time.sleep(0.2 if len(calls) > 1 else 0.0)
            start = time.perf_counter()
            call()
            seconds.append(time.perf_counter() - start)
    return [statistics.median(seconds[1:]) for seconds in times]


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_head(*cells: str) -> None:
    """Print the head of a Markdown table."""
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))


def with_warnings(call: Callable[[], Any]) -> tuple[Any, list[warnings.WarningMessage]]:
    """Return what a call gives, and the warnings that it raised."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), caught


def attempt(fit: Callable[[], Any]) -> Any:
    """Return a fit with its warnings silenced, or None if it has no estimate."""
    try:
        return with_warnings(fit)[0]
    except EstimationError:
        return None


def messages_of(action: Callable[[], Any]) -> tuple[Any, list[str]]:
    """Return what `action` returns, or None if it is refused, and all that it said."""
    refusals = []

    def call() -> Any:
        try:
            return action()
        except ValueError as refusal:
            refusals.append(f"Refused: {refusal}")

    result, caught = with_warnings(call)
    return result, [str(warning.message) for warning in caught] + refusals
