"""Speed as ratios to the fastest peer in the same run, then memory and scaling.

    python -m benchmarks.speed.fits --adelie PYTHON [pattern]

Run it with nothing else running. All data are simulated. `pattern` is a regular expression that
chooses rows by the names that ``--list`` prints. adelie needs an older NumPy, so PYTHON is that
of an environment of its own: ``python -m venv peers && peers/bin/pip install adelie``.
`cv.glmnet` needs R with glmnet and doParallel.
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

DELTA = 0.75
FAMILIES = ("binomial", "poisson", "cox")
PEERS = ("adelie", "cv.glmnet", "LassoCV")
# The peer that is likely to be the fastest goes first.
PEERS_OF_FAMILY = {
    "gaussian": ("cv.glmnet", "LassoCV", "adelie"),
    "binomial": ("cv.glmnet", "adelie"),
    "poisson": ("cv.glmnet", "adelie"),
    "cox": ("adelie", "cv.glmnet"),
}
DEMO = """
import meboost_sm as meboost
study = meboost.datasets.simulate_box_lunch()
model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
print(model.fit().summary())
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


def default_fit(data: pd.DataFrame, family: str = "gaussian") -> None:
    """Run the default fit, formula included."""
    status = "event" if family == "cox" else None
    model = meboost.from_formula("y ~ .", data, delta=DELTA, family=family, status=status)
    model.fit(progress=False)


def python(code: str, *arguments: object, **environment: str) -> str:
    """Run code in a new process, and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    env = {**os.environ, **environment}
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def against_peers(family: str, n: int, p: int, adelie_python: str | None) -> list[str]:
    """Time the default fit and each peer, on all cores and on one, whichever is faster.

    To save time, a peer is stopped once it has taken longer than the fastest so far.
    """
    data = scenario(n, p, family)
    ours = median_seconds([partial(default_fit, data, family)], 5 if n * p > 10_000 else 15)[0]
    peers = PEERS_OF_FAMILY[family]
    timings: dict[str, Timing] = {}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "data")
        write_data(data, file)
        for peer in peers:
            command = peer_command(peer, adelie_python)
            if command is None:
                continue
            # glmnet gives each core whole folds, which cannot slow it unless they are tiny.
            tries_one_core = peer != "cv.glmnet" or n * p <= 10_000
            for cores in [os.cpu_count(), 1] if tries_one_core else [os.cpu_count()]:
                limit = max(min(timings.values()).seconds, 1.0) if timings else None
                timing = time_peer([*command, str(file), str(n), family, peer, str(cores)], limit)
                timings[peer] = min(timing, timings.get(peer, timing))

    cells = [seconds(ours)]
    for peer in PEERS:
        if peer in timings:
            cells.append("over " * timings[peer].stopped + seconds(timings[peer].seconds))
        else:
            cells.append("not installed" if peer in peers else "")
    return [*cells, f"{min(timings.values()).seconds / ours:.1f}×" if timings else ""]


def peer_rows(adelie_python: str | None) -> Iterator[Row]:
    """Yield the default fits that are compared with peers."""
    tall = [(family, *shape) for shape in ((20_000, 100), (100_000, 50)) for family in FAMILIES]
    gaussian = [("gaussian", *shape) for shape in ((80, 100), (1000, 1000), (200, 20_000))]
    square = [("poisson", 1000, 1000), ("cox", 1000, 1000)]
    for family, n, p in [*tall, *gaussian, ("gaussian", 100_000, 100), *square]:
        name = f"{family.capitalize()}, {size(n, p)}"
        yield Row(name, partial(against_peers, family, n, p, adelie_python))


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


def against_poisson(family: str, n: int, p: int) -> list[str]:
    """Compare a family that the peers lack with our Poisson fit."""
    calls = [partial(default_fit, scenario(n, p, name), name) for name in (family, "poisson")]
    return compare("our Poisson fit", *calls, 3)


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


def whole_script() -> list[str]:
    """Compare the demo, from import to summary, with importing statsmodels."""
    importing = "import statsmodels.api"
    return compare(f"`{importing}`", partial(python, DEMO), partial(python, importing), 3)


def other_rows() -> Iterator[Row]:
    """Yield the work that has no peer among the Lassos."""
    yield Row("One path, 1,000 × 1,000", one_path)
    for family in ("gamma", "wald"):
        for shape in ((20_000, 100), (100_000, 50)):
            name = f"{family.capitalize()}, {size(*shape)}"
            yield Row(name, partial(against_poisson, family, *shape))
    yield Row("`fit_debiased`, 1,000 × 1,000", debiasing)
    for method in ("fit", "fit_corrected"):
        yield Row(f"Validated `{method}`, 3,000 × 50", partial(validation, method))
    yield Row("Whole demo script", whole_script)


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


def compiling(family: str) -> list[str]:
    """Time the compilation that the first fit after an install waits for."""
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in ("cold", "warm"):
            start = time.perf_counter()
            python(DEMO.replace("poisson", family), NUMBA_CACHE_DIR=folder)
            times.append(time.perf_counter() - start)
    return [f"{times[0] - times[1]:.1f} s"]


def first_run_rows() -> Iterator[Row]:
    """Yield the first fits of an install."""
    for family in ("gaussian", "poisson"):
        yield Row(f"First {family.capitalize()} fit", partial(compiling, family))


def main(given: list[str] | None = None) -> None:
    """Print each table, row by row."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="")
    parser.add_argument("--adelie", metavar="PYTHON")
    parser.add_argument("--list", action="store_true")
    arguments = parser.parse_args(given)
    tables = {
        ("Default fit", "Ours", *PEERS, "Speed-up"): peer_rows(arguments.adelie),
        ("Work", "Compared with", "Ours", "The other", "Speed-up"): other_rows(),
        ("Work", "Time", "Peak memory", "Time over a tenth's", "Time over `fit`'s"): scaling_rows(),
        ("First run", "Compiling"): first_run_rows(),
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
