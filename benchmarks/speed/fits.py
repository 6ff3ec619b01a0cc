"""Speed as ratios to the fastest peer in the same run, then threads, memory and the first run.

    python -m benchmarks.speed.fits --peers PYTHON --release FOLDER [pattern]

Run it with nothing else running. All data are simulated. `pattern` is a regular expression that
chooses rows by the names that ``--list`` prints. adelie needs an older NumPy, so PYTHON is that
of an environment of its own: ``python -m venv peers && peers/bin/pip install adelie glum``.
`cv.glmnet` needs R with glmnet and doParallel. FOLDER is a checkout of an earlier release.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import meboost_sm as meboost

from ..common import describe_machine, median_seconds, print_head, print_row
from ..designs import add_response
from .peers import Timing, peer_command, time_peer, write_data

ROOT = Path(__file__).parents[2]
DELTA = 0.75
PEERS = ("adelie", "cv.glmnet", "glum", "LassoCV")
# The peer that is likely to be the fastest goes first.
PEERS_OF_FAMILY = {
    "gaussian": ("cv.glmnet", "LassoCV", "adelie"),
    "binomial": ("cv.glmnet", "adelie"),
    "poisson": ("cv.glmnet", "adelie"),
    "gamma": ("glum", "cv.glmnet"),
    "cox": ("adelie", "cv.glmnet"),
}
# The README's example.
EXAMPLE = """
import meboost_sm as meboost
study = meboost.datasets.simulate_box_lunch()
model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
results = model.fit()
print(results.summary())
results.path.plot()
print(results.debias().summary())
"""
# A fit in a process of its own, which prints its median seconds and its peak bytes. The frame is
# filled in place, so that the peak is the fit's and not the simulator's.
FOOTPRINT = """
import resource, sys, time
import numpy as np, pandas as pd
import meboost_sm as meboost

def peak():
    try:  # ru_maxrss can start from the parent's size
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

family, work = sys.argv[1:3]
n, p = map(int, sys.argv[3:])
rng = np.random.default_rng(0)
values = np.zeros((p + 1, n))
signal = np.zeros(n)
for j in range(p):
    shared = rng.standard_normal(n) if j % 10 == 0 else shared
    true = 0.3**0.5 * shared + 0.7**0.5 * rng.standard_normal(n)
    signal += true * (j < 10)
    values[j + 1] = true + 0.75**0.5 * rng.standard_normal(n)
status = None
if family == "gaussian":
    values[0] = signal + 1.5 * rng.standard_normal(n)
elif family == "binomial":
    values[0] = 0.1 * signal + rng.logistic(size=n) > 0
else:
    event = rng.exponential(np.exp(-0.1 * signal))
    end = rng.exponential(size=n)
    values[0] = np.minimum(event, end)
    status = event <= end
data = pd.DataFrame(values.T, columns=["y", *(f"x{j}" for j in range(p))], copy=False)

def run(rows):
    model = meboost.from_formula(
        "y ~ .", data.iloc[rows], delta=0.75, family=family,
        status=None if status is None else status[rows],
    )
    if work == "fit":
        model.fit(progress=False)
    else:
        terms = list(data.columns[6:16]) if work == "ten terms" else None
        model.fit_debiased(terms=terms, progress=False)

run(slice(20_000))
times = []
while len(times) < 5 and sum(times) < 8:
    start = time.perf_counter()
    run(slice(None))
    times.append(time.perf_counter() - start)
    if len(times) == 1:
        memory = peak()
print(np.median(times), memory)
"""


class Row(NamedTuple):
    """A row of a table: its name, and the function that measures its other cells."""

    name: str
    measure: Callable[[], list[str]]


def size(n: int, p: int) -> str:
    """Write a size as rows by columns."""
    return f"{n:,} × {p:,}"


def seconds(value: float) -> str:
    """Write a time."""
    return f"{value:.3f} s" if value < 0.1 else f"{value:.2f} s"


def scenario(n: int, p: int, family: str = "gaussian") -> pd.DataFrame:
    """Return the paper's scenario 1 at a size; outside the Gaussian, with effects of 0.1."""
    study = meboost.datasets.simulate_scenario(1, n=n, p=p)
    if family == "gaussian":
        return study.data
    eta = 0.1 * study.true_data.iloc[:, 1:11].sum(axis=1).to_numpy()
    data = study.data.copy()
    add_response(data, family, eta, np.random.default_rng(1))
    return data


def default_fit(data: pd.DataFrame, family: str = "gaussian", **options: int) -> None:
    """Run the default fit, formula included."""
    status = "event" if family == "cox" else None
    model = meboost.from_formula("y ~ .", data, delta=DELTA, family=family, status=status)
    model.fit(progress=False, **options)


def python(code: str, *arguments: object, folder: Path = ROOT, **environment: str) -> str:
    """Run code in a new process, with the package in `folder`, and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    env = {**os.environ, "MPLBACKEND": "Agg", **environment}
    run = subprocess.run(command, cwd=folder, env=env, check=True, capture_output=True, text=True)
    return run.stdout


def against_peers(family: str, n: int, p: int, peers_python: str | None) -> list[str]:
    """Time the default fit, and each peer on all cores or on one, whichever is faster."""
    data = scenario(n, p, family)
    ours = median_seconds([partial(default_fit, data, family)], 5 if n * p > 10**6 else 11)[0]
    peers = PEERS_OF_FAMILY[family]
    timings: dict[str, Timing] = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        write_data(data, file)
        for peer in peers:
            command = peer_command(peer, peers_python)
            if command is not None:
                to_beat = min(timings.values()).seconds if timings else None
                timings[peer] = time_peer([*command, str(file), str(n), family, peer], to_beat)

    cells = [seconds(ours)]
    for peer in PEERS:
        if peer in timings:
            cells.append("over " * timings[peer].stopped + seconds(timings[peer].seconds))
        else:
            cells.append("not installed" if peer in peers else "")
    return [*cells, f"{min(timings.values()).seconds / ours:.1f}×" if timings else ""]


def peer_rows(peers_python: str | None) -> Iterator[Row]:
    """Yield the default fits that are compared with peers."""
    sizes = {
        "poisson": [(219, 100), (2000, 100), (20_000, 100)],
        "binomial": [(219, 100), (2000, 100), (20_000, 100)],
        "gamma": [(219, 100), (2000, 100)],
        "cox": [(219, 100), (2000, 100)],
        "gaussian": [(80, 100), (1000, 1000), (200, 20_000), (100_000, 100)],
    }
    for family, shapes in sizes.items():
        for n, p in shapes:
            name = f"{family.capitalize()}, {size(n, p)}"
            yield Row(name, partial(against_peers, family, n, p, peers_python))


def compare(other: str, ours: Callable, theirs: Callable, repeats: int) -> list[str]:
    """Time two calls in turn."""
    first, second = median_seconds([ours, theirs], repeats)
    return [other, seconds(first), seconds(second), f"{second / first:.2f}×"]


def one_path() -> list[str]:
    """Compare a path with Algorithm 1 as a literal loop, and check that they agree."""
    values = scenario(1000, 1000).to_numpy()
    y = values[:, 0].copy()
    w = values[:, 1:].copy()

    def literal() -> np.ndarray:
        path = np.zeros((1001, 1000))
        for t in range(1000):
            nu = w.T @ (y - w @ path[t]) + len(y) * DELTA * path[t]
            path[t + 1] = path[t] + 0.01 * np.sign(nu) * (np.abs(nu) >= 0.6 * np.abs(nu).max())
        return path

    def ours() -> pd.DataFrame:
        model = meboost.MEBoost(y, w, delta=DELTA)
        return model.fit_path(tau=0.6, step=0.01, n_steps=1000, standardize=False).params

    np.testing.assert_allclose(ours(), literal(), atol=1e-9)
    return compare("a literal NumPy loop", ours, literal, 9)


def against_more_rows(family: str, n: int, p: int) -> list[str]:
    """Compare a fit of a little fewer than `n` rows with one of a little more."""
    calls = [partial(default_fit, scenario(rows, p, family), family) for rows in (n - 100, n + 100)]
    return compare(f"{n + 100:,} rows", *calls, 5)


def against_one_thread(family: str, n: int, p: int) -> list[str]:
    """Compare the default `n_jobs` with 1."""
    fit = partial(default_fit, scenario(n, p, family), family)
    return compare("`n_jobs=1`", fit, partial(fit, n_jobs=1), 7)


def debiasing() -> list[str]:
    """Compare debiasing, which includes its initial fit, with that fit alone."""
    data = scenario(1000, 1000)

    def debiased() -> None:
        meboost.from_formula("y ~ .", data, delta=DELTA).fit_debiased(progress=False)

    return compare("our `fit`", debiased, partial(default_fit, data), 5)


def validation(method: str) -> list[str]:
    """Compare a validated fit with one of stated error."""
    study = meboost.datasets.simulate_scenario(1, n=3000, p=50)
    data = study.true_data.assign(x1=study.data["x1"], marker=study.true_data["x1"][:300])

    def fit(frame: pd.DataFrame, **error: object) -> None:
        getattr(meboost.from_formula("y ~ .", frame, **error), method)()

    validated = partial(fit, data, validation={"x1": "marker + x2"})
    stated = partial(fit, data.drop(columns="marker"), delta={"x1": DELTA})
    return compare("the same with a stated Δ", validated, stated, 9)


def other_rows() -> Iterator[Row]:
    """Yield the work that has no peer among the Lassos."""
    yield Row("One path, 1,000 × 1,000", one_path)
    # The expansion begins near the first two sizes, and in earlier releases at the third.
    for n, p in [(2100, 20), (4100, 100), (5000, 100)]:
        name = f"Fewer rows: Poisson, {size(n - 100, p)}"
        yield Row(name, partial(against_more_rows, "poisson", n, p))
    for family, n in [("poisson", 219), ("poisson", 1000), ("poisson", 2000), ("gaussian", 2000)]:
        name = f"Threads: {family.capitalize()}, {size(n, 100)}"
        yield Row(name, partial(against_one_thread, family, n, 100))
    yield Row("`fit_debiased`, 1,000 × 1,000", debiasing)
    for method in ("fit", "fit_corrected"):
        yield Row(f"Validated `{method}`, 3,000 × 50", partial(validation, method))


class Footprint(NamedTuple):
    """The time of a fit, and the peak memory of its process."""

    seconds: float
    bytes: float


@cache
def footprint(family: str, work: str, n: int, p: int) -> Footprint:
    """Measure a fit in a process of its own."""
    return Footprint(*map(float, python(FOOTPRINT, family, work, n, p).split()))


def scaling(family: str, work: str, small: tuple[int, int], large: tuple[int, int]) -> list[str]:
    """Measure a fit, and compare it with a tenth of its size and with the Gaussian `fit`."""
    run = footprint(family, work, *large)
    growth = run.seconds / footprint(family, work, *small).seconds
    multiple = run.seconds / footprint("gaussian", "fit", *large).seconds
    memory = f"{run.bytes / 1e9:.2f} GB"
    return [seconds(run.seconds), memory, f"{growth:.1f}×", f"{multiple:.1f}×"]


def scaling_rows() -> Iterator[Row]:
    """Yield the largest fits."""
    tall = (100_000, 50), (1_000_000, 50)
    wide = (200, 2000), (200, 20_000)
    for label, family, work, sizes in [
        ("Gaussian `fit`", "gaussian", "fit", tall),
        ("Binomial `fit_debiased`", "binomial", "all terms", tall),
        ("Cox `fit_debiased`", "cox", "all terms", tall),
        ("Gaussian `fit`", "gaussian", "fit", wide),
        ("Gaussian `fit_debiased` of ten terms", "gaussian", "ten terms", wide),
    ]:
        yield Row(f"{label}, {size(*sizes[1])}", partial(scaling, family, work, *sizes))


def first_and_later_run(folder: Path) -> list[str]:
    """Time the README's example, from import to its last summary, without a cache and with it."""
    python("import matplotlib.pyplot, meboost_sm", folder=folder)  # as pip would leave them
    times = []
    with tempfile.TemporaryDirectory() as cache_folder:
        for _ in ("first", "later"):
            start = time.perf_counter()
            python(EXAMPLE, folder=folder, NUMBA_CACHE_DIR=cache_folder)
            times.append(time.perf_counter() - start)
    return [f"{value:.1f} s" for value in times]


def first_run_rows(release: Path | None) -> Iterator[Row]:
    """Yield the README's example with this code, and with an earlier release."""
    yield Row("Example, this code", partial(first_and_later_run, ROOT))
    if release is not None:
        yield Row("Example, earlier release", partial(first_and_later_run, release))


def main(given: list[str] | None = None) -> None:
    """Print each table, row by row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--peers", metavar="PYTHON")
    parser.add_argument("--release", metavar="FOLDER", type=Path)
    parser.add_argument("--list", action="store_true")
    arguments = parser.parse_args(given)
    tables = {
        ("Default fit", "Ours", *PEERS, "Speed-up"): peer_rows(arguments.peers),
        ("Work", "Compared with", "Ours", "The other", "Speed-up"): other_rows(),
        ("Work", "Time", "Peak memory", "Time over a tenth's", "Time over `fit`'s"): scaling_rows(),
        ("Work", "First run", "Later run"): first_run_rows(arguments.release),
    }
    print(describe_machine("pandas", "statsmodels", "scikit-learn"))
    for head, rows in tables.items():
        chosen = [row for row in rows if re.search(arguments.pattern, row.name, re.IGNORECASE)]
        if chosen:
            print_head(*head)
        for row in chosen:
            print_row(row.name, *([] if arguments.list else row.measure()))


if __name__ == "__main__":
    main()
