"""What the benchmarks share: the machine's description, timing and tables."""

import os
import platform
import statistics
import time
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any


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
