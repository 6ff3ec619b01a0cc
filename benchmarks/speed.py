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
from common import describe_machine, median_seconds, print_head, print_row
from responses import add_response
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

work, n, p = sys.argv[1], *map(int, sys.argv[2:])
rng, values = np.random.default_rng(0), np.empty((p + 1, n))
values[0] = 1.5 * rng.standard_normal(n)
for j in range(p):
    shared = rng.standard_normal(n) if j % 10 == 0 else shared
    true = 0.3**0.5 * shared + 0.7**0.5 * rng.standard_normal(n)
    values[0] += true * (j < 10)
    values[j + 1] = true + 0.75**0.5 * rng.standard_normal(n)
data = pd.DataFrame(values.T, columns=["y", *(f"x{j}" for j in range(p))], copy=False)
options = {}
if work == "cox":
    event, end = rng.exponential(np.exp(-values[0] / 10)), rng.exponential(size=n)
    values[0], options = np.minimum(event, end), {"family": "cox", "status": event <= end}
times, peaks = [], []
for _ in range(2 if work == "cox" else 4):
    start = time.perf_counter()
    fit = meboost.from_formula("y ~ .", data, delta=0.75, **options).fit(progress=False)
    if work == "debiased":
        fit.debias(list(data.columns[6:16]), progress=False)
    times.append(time.perf_counter() - start)
    peaks.append(peak())
print(np.median(times[1:]), peaks[0])
"""
GLMNET = """
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
data <- as.matrix(read.csv(arguments[1]))
cores <- as.integer(arguments[2])
parallel <- cores > 1 && requireNamespace("doMC", quietly = TRUE)
if (parallel) doMC::registerDoMC(cores)
family <- arguments[3]
y <- if (family == "cox") cbind(time = data[, "y"], status = data[, "event"]) else data[, "y"]
x <- data[, !colnames(data) %in% c("y", "event")]
run <- function() cv.glmnet(x, y, family = family, parallel = parallel)
times <- replicate(if (family == "cox") 2 else 4, system.time(run())[["elapsed"]])
cat(median(times[-1]), if (parallel) cores else 1)
"""


def scenario(n: int, p: int, family: str = "gaussian") -> pd.DataFrame:
    """Return the paper's scenario 1 at a size; outside the Gaussian, with effects of 0.1."""
    study = meboost.datasets.simulate_scenario(1, n=n, p=p)
    if family == "gaussian":
        return study.data
    eta = 0.1 * study.true_data.iloc[:, 1:11].sum(axis=1).to_numpy()
    add_response(data := study.data.copy(), family, eta, np.random.default_rng(1))
    return data


def default_fit(data: pd.DataFrame, family: str = "gaussian") -> None:
    """Run the default fit, formula included."""
    status = "event" if family == "cox" else None
    meboost.from_formula("y ~ .", data, delta=DELTA, family=family, status=status).fit(
        progress=False
    )


def report(work: str, peer: str, ours: float, theirs: float) -> None:
    """Print one ratio."""
    ratio = theirs / ours
    times = f"{ours * 1000:,.0f} ms", f"{theirs * 1000:,.0f} ms"
    print_row(work, peer, *times, f"{ratio:.2f}×")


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
    report("One path, 1,000 × 1,000", "literal NumPy loop", *median_seconds([ours, literal], 9))


def against_lasso(n: int, p: int, repeats: int) -> None:
    """Compare with LassoCV at whichever of one job and all cores is faster."""
    data = scenario(n, p)
    w, y = data.iloc[:, 1:].to_numpy(), data["y"].to_numpy()
    peers = [partial(LassoCV(cv=10, eps=1e-2, n_jobs=jobs).fit, w, y) for jobs in (None, -1)]
    ours, *theirs = median_seconds([partial(default_fit, data), *peers], repeats)
    report(f"Default fit, {n:,} × {p:,}", "LassoCV", ours, min(theirs))


def against_glmnet(data: pd.DataFrame, family: str, ours: float) -> None:
    """Compare with cv.glmnet, if R has it."""
    work = f"Default {family} fit, 1,000 × 1,000"
    with tempfile.TemporaryDirectory() as folder:
        data.astype(float).to_csv(Path(folder, "data.csv"), index=False)
        Path(folder, "peer.R").write_text(GLMNET)
        command = ["Rscript", "peer.R", "data.csv", str(os.cpu_count()), family]
        run = shutil.which("Rscript") and subprocess.run(command, cwd=folder, capture_output=True)
    if run and run.returncode == 0:
        seconds, cores = run.stdout.split()
        report(work, f"cv.glmnet, {int(cores)} core(s)", ours, float(seconds))
    else:
        print_row(work, "R with glmnet is missing (Debian: r-cran-glmnet)", *["-"] * 3)


def other_families() -> None:
    """Compare Poisson and Cox with cv.glmnet, and the other families with Poisson."""
    names = ["poisson", "cox", "gamma", "wald", "binomial"]
    data = {family: scenario(1000, 1000, family) for family in names}
    times = median_seconds([partial(default_fit, data[f], f) for f in names], 5)
    for family, seconds in zip(names, times, strict=True):
        if family in ("poisson", "cox"):
            against_glmnet(data[family], family, seconds)
        else:
            report(f"Default {family} fit, 1,000 × 1,000", "our poisson", seconds, times[0])


def inference() -> None:
    """Compare debiasing with the fit alone, and a validated fit with one of stated error."""
    wide = scenario(1000, 1000)

    def debiased() -> None:
        meboost.from_formula("y ~ .", wide, delta=DELTA).fit_debiased(progress=False)

    times = median_seconds([debiased, partial(default_fit, wide)], 7)
    report("`fit_debiased`, all terms, 1,000 × 1,000", "our `fit`", *times)

    study = meboost.datasets.simulate_scenario(1, n=3000, p=50)
    data = study.true_data.assign(x1=study.data["x1"], marker=study.true_data["x1"][:300])
    for method in ("fit", "fit_corrected"):

        def fit(frame: pd.DataFrame, method: str = method, **error: object) -> None:
            getattr(meboost.from_formula("y ~ .", frame, **error), method)()

        validated = partial(fit, data, validation={"x1": "marker + x2"})
        stated = partial(fit, data.drop(columns="marker"), delta={"x1": DELTA})
        times = median_seconds([validated, stated], 25)
        report(f"Validated `{method}`, 3,000 × 50", "the same with a stated Δ", *times)


def python(code: str, *arguments: object, **environment: str) -> str:
    """Run code in a new process, and return what it prints."""
    command = [sys.executable, "-c", code, *map(str, arguments)]
    env = {**os.environ, **environment}
    return subprocess.run(command, env=env, check=True, capture_output=True, text=True).stdout


def whole_script() -> None:
    """Compare the demo, import to summary, with importing statsmodels."""
    calls = [partial(python, DEMO), partial(python, "import statsmodels.api")]
    report("Whole demo script", "`import statsmodels.api`", *median_seconds(calls, 5))


def first_run() -> None:
    """Time the compilation that the first fit after an install waits for."""
    print_head("First run", "Compiling")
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
        print_row(family, f"{seconds:.1f} s")


def scaling() -> None:
    """Print time and the whole process's peak memory, at sizes ten times apart."""
    print_head("Work", "Size", "Time", "Peak memory", "Growth: time, memory")
    for work, label, *sizes in [
        ("fit", "Default fit", (200, 2000), (200, 20_000)),
        ("fit", "Default fit", (100_000, 50), (1_000_000, 50)),
        ("debiased", "Ten debiased terms", (200, 2000), (200, 20_000)),
        ("cox", "Default cox fit", (50_000, 20), (500_000, 20)),
    ]:
        small, large = (list(map(float, python(FOOTPRINT, work, *size).split())) for size in sizes)
        growth = f"{large[0] / small[0]:.1f}×, {large[1] / small[1]:.1f}×"
        for (n, p), run, note in zip(sizes, (small, large), ("", growth), strict=True):
            print_row(label, f"{n:,} × {p:,}", f"{run[0]:.2f} s", f"{run[1] / 1e6:,.0f} MB", note)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Objective did not converge")
    print(describe_machine("pandas", "statsmodels", "scikit-learn"))
    print_head("Work", "Peer", "Ours", "Peer's", "Speed-up")
    one_path()
    against_lasso(80, 100, repeats=25)
    against_lasso(1000, 1000, repeats=3)
    against_lasso(100_000, 100, repeats=3)
    other_families()
    inference()
    whole_script()
    scaling()
    first_run()
