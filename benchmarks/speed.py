"""Speed as ratios to peers in the same run, then memory and scaling.

Run ``python benchmarks/speed.py``, with nothing else running. All data are simulated.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import describe_machine, median_seconds, print_head, print_row, verdict
from responses import draw_response
from sklearn.linear_model import LassoCV

import meboost_sm as meboost

DELTA = 0.75
DEMO = """
import meboost_sm as meboost
study = meboost.datasets.simulate_box_lunch()
model = meboost.from_formula("binges ~ .", study.data, delta=study.delta, family="poisson")
print(model.fit().summary())
"""
# The frame is filled in place, so that the peak is the fit's and not the simulator's.
FOOTPRINT = """
import resource, sys, time
import numpy as np, pandas as pd
import meboost_sm as meboost

def peak():
    try:  # ru_maxrss can start from the parent's size
        return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

n, p = map(int, sys.argv[1:])
rng, values = np.random.default_rng(0), np.empty((p + 1, n))
values[0] = 1.5 * rng.standard_normal(n)
for j in range(p):
    shared = rng.standard_normal(n) if j % 10 == 0 else shared
    true = 0.3**0.5 * shared + 0.7**0.5 * rng.standard_normal(n)
    values[0] += true * (j < 10)
    values[j + 1] = true + 0.75**0.5 * rng.standard_normal(n)
data = pd.DataFrame(values.T, columns=["y", *(f"x{j}" for j in range(p))], copy=False)
times, peaks = [], []
for _ in range(4):
    start = time.perf_counter()
    meboost.from_formula("y ~ .", data, delta=0.75).fit(progress=False)
    times.append(time.perf_counter() - start)
    peaks.append(peak())
print(sorted(times[1:])[1], peaks[0], values.nbytes)
"""
GLMNET = """
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
data <- as.matrix(read.csv(arguments[1]))
cores <- as.integer(arguments[2])
parallel <- cores > 1 && requireNamespace("doMC", quietly = TRUE)
if (parallel) doMC::registerDoMC(cores)
run <- function() cv.glmnet(data[, -1], data[, 1], family = "poisson", parallel = parallel)
times <- replicate(4, system.time(run())[["elapsed"]])
cat(median(times[-1]), if (parallel) cores else 1)
"""


def scenario(n: int, p: int, family: str = "gaussian") -> pd.DataFrame:
    """Return the paper's scenario 1 at a size; outside the Gaussian, with effects of 0.1."""
    study = meboost.datasets.simulate_scenario(1, n=n, p=p)
    if family == "gaussian":
        return study.data
    eta = 0.1 * study.true_data.iloc[:, 1:11].sum(axis=1).to_numpy()
    return study.data.assign(y=draw_response(family, eta, np.random.default_rng(1)))


def default_fit(data: pd.DataFrame, family: str = "gaussian") -> None:
    """Run the default fit, formula included."""
    meboost.from_formula("y ~ .", data, delta=DELTA, family=family).fit(progress=False)


def report(work: str, peer: str, ours: float, theirs: float, target: float) -> None:
    """Print one ratio."""
    ratio = theirs / ours
    times = f"{ours * 1000:,.0f} ms", f"{theirs * 1000:,.0f} ms"
    print_row(work, peer, *times, f"{ratio:.2f}×", f"{target:g}×, {verdict(ratio >= target)}")


def one_path() -> None:
    """Compare a path with Algorithm 1 as a literal loop, and check that they agree."""
    values = scenario(1000, 1000).to_numpy()
    y, w = values[:, 0].copy(), values[:, 1:].copy()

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
    report("One path, 1,000 × 1,000", "literal NumPy loop", *median_seconds([ours, literal], 9), 4)


def against_lasso(n: int, p: int, target: float, repeats: int) -> None:
    """Compare with LassoCV at whichever of one job and all cores is faster."""
    data = scenario(n, p)
    w, y = data.iloc[:, 1:].to_numpy(), data["y"].to_numpy()
    peers = [partial(LassoCV(cv=10, eps=1e-2, n_jobs=jobs).fit, w, y) for jobs in (None, -1)]
    ours, *theirs = median_seconds([partial(default_fit, data), *peers], repeats)
    report(f"Default fit, {n:,} × {p:,}", "LassoCV", ours, min(theirs), target)


def other_families() -> None:
    """Compare Poisson with cv.glmnet, and the other families with Poisson."""
    names = ["poisson", "gamma", "wald", "binomial"]
    data = {family: scenario(1000, 1000, family) for family in names}
    poisson, *others = median_seconds([partial(default_fit, data[f], f) for f in names], 5)
    work = "Default Poisson fit, 1,000 × 1,000"
    with tempfile.TemporaryDirectory() as folder:
        data["poisson"].to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "peer.R").write_text(GLMNET)
        command = ["Rscript", "peer.R", "data.csv", str(os.cpu_count())]
        run = shutil.which("Rscript") and subprocess.run(command, cwd=folder, capture_output=True)
    if run and run.returncode == 0:
        seconds, cores = run.stdout.split()
        report(work, f"cv.glmnet, {int(cores)} core(s)", poisson, float(seconds), 3)
    else:
        print_row(work, "R with glmnet is missing (Debian: r-cran-glmnet)", *["-"] * 4)
    for family, seconds in zip(names[1:], others, strict=True):
        report(f"Default {family} fit, 1,000 × 1,000", "our Poisson", seconds, poisson, 0.5)


def python(code: str, *arguments: object, **environment: str) -> str:
    """Run code in a new process, and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    env = {**os.environ, **environment}
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def whole_script() -> None:
    """Compare the demo, import to summary, with importing statsmodels."""
    calls = [partial(python, DEMO), partial(python, "import statsmodels.api")]
    report("Whole demo script", "`import statsmodels.api`", *median_seconds(calls, 5), 0.5)


def first_run() -> None:
    """Time the compilation that the first fit after an install waits for."""
    print_head("First run", "Compiling", "Target")
    for family in ("gaussian", "poisson"):
        script, extra = DEMO.replace("poisson", family), []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                marks = [time.perf_counter()]
                for _ in ("cold", "warm"):
                    python(script, NUMBA_CACHE_DIR=cache)
                    marks.append(time.perf_counter())
            extra.append(2 * marks[1] - marks[0] - marks[2])
        seconds = statistics.median(extra)
        print_row(family, f"{seconds:.1f} s", f"10 s, {verdict(seconds <= 10)}")


def scaling() -> None:
    """Print time and the whole process's peak memory, at sizes ten times apart."""
    print_head("Default fit", "Time", "Peak memory", "Growth: time, memory", "Memory target")
    for sizes in ([(200, 2000), (200, 20_000)], [(100_000, 50), (1_000_000, 50)]):
        small, large = (list(map(float, python(FOOTPRINT, *size).split())) for size in sizes)
        limit = 1e9 if sizes[1][0] == 200 else 4 * large[2]
        growth = f"{large[0] / small[0]:.1f}×, {large[1] / small[1]:.1f}×"
        target = f"{limit / 1e6:,.0f} MB, {verdict(large[1] <= limit)}"
        for (n, p), run, *rest in zip(
            sizes, (small, large), ("", growth), ("", target), strict=True
        ):
            print_row(f"{n:,} × {p:,}", f"{run[0]:.2f} s", f"{run[1] / 1e6:,.0f} MB", *rest)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Objective did not converge")
    print(describe_machine("pandas", "statsmodels", "scikit-learn"))
    print_head("Work", "Peer", "Ours", "Peer's", "Speed-up", "Target")
    one_path()
    against_lasso(80, 100, target=3, repeats=25)
    against_lasso(1000, 1000, target=8, repeats=3)
    against_lasso(100_000, 100, target=5, repeats=3)
    other_families()
    whole_script()
    scaling()
    first_run()
