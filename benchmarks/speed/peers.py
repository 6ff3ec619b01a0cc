"""Time cross-validated, uncorrected Lassos, each in a process of its own.

Each peer reads the same file, warms up, and then prints the seconds of one ten-fold
cross-validation after another, on one core and on all in turn. Starting and reading are not timed.
Every peer takes the penalty down to a hundredth of its largest value.
"""

import os
import select
import shutil
import signal
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

# A peer is timed until it has had this many runs of each kind, or this many seconds in all.
MAX_RUNS = 9
ENOUGH_SECONDS = 1.5
CORES = os.cpu_count() or 1

# The file holds the response, the status and then the covariates, column after column.
PYTHON = """
import itertools, sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
file, n, family, peer, all_cores = sys.argv[1:]
values = np.fromfile(file).reshape(-1, int(n))
y, status, x = values[0], values[1], values[2:].T

def lasso_cv(x, y, status, cores):
    from sklearn.linear_model import LassoCV
    LassoCV(cv=10, eps=1e-2, n_jobs=cores).fit(x, y)

def adelie(x, y, status, cores):
    import adelie
    if family == "cox":
        glm = adelie.glm.cox(np.zeros(len(y)), y, status)
    else:
        glm = getattr(adelie.glm, family)(y)
    adelie.cv_grpnet(
        x, glm, n_folds=10, min_ratio=1e-2, seed=0, n_threads=cores,
        intercept=family != "cox", progress_bar=False,
    )

def glum(x, y, status, cores):
    from glum import GeneralizedLinearRegressorCV
    GeneralizedLinearRegressorCV(
        family=family, l1_ratio=1, cv=10, min_alpha_ratio=1e-2, n_jobs=cores
    ).fit(x, y)

run = {"LassoCV": lasso_cv, "adelie": adelie, "glum": glum}[peer]
run(np.asfortranarray(x[:200, :5]), y[:200], status[:200], int(all_cores))
print("ready", flush=True)
for cores in itertools.cycle([1, int(all_cores)]):
    start = time.perf_counter()
    run(x, y, status, cores)
    print(time.perf_counter() - start, flush=True)
"""
R = """
suppressMessages({library(glmnet); library(doParallel)})
arguments <- commandArgs(TRUE)
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
values <- matrix(values, as.integer(arguments[2]))
family <- arguments[3]
registerDoParallel(cores = as.integer(arguments[5]))
x <- values[, -(1:2)]
y <- if (family == "cox") cbind(time = values[, 1], status = values[, 2]) else values[, 1]
model <- if (family == "gamma") Gamma(link = "log") else family
run <- function(x, y, parallel) {
    cv.glmnet(x, y, family = model, nfolds = 10, lambda.min.ratio = 0.01, parallel = parallel)
}
first <- seq_len(min(200, nrow(x)))
invisible(run(x[first, 1:5], if (family == "cox") y[first, ] else y[first], FALSE))
cat("ready\\n")
repeat for (parallel in c(FALSE, TRUE)) {
    flush(stdout())
    cat(system.time(run(x, y, parallel))[["elapsed"]], "\\n")
}
"""


class Timing(NamedTuple):
    """A peer's median seconds. If it was `stopped`, it would have taken longer than that."""

    seconds: float
    stopped: bool


def write_data(data: pd.DataFrame, file: Path) -> None:
    """Write a frame with the response ``y``, and perhaps the status ``event``, for the peers."""
    status = data["event"] if "event" in data else np.ones(len(data))
    covariates = data.drop(columns=["y", "event"], errors="ignore").to_numpy()
    np.vstack([data["y"], status, covariates.T]).tofile(file)


def peer_command(peer: str, peers_python: str | None) -> list[str] | None:
    """Return the command that runs a peer, or None if the peer is not there."""
    if peer == "cv.glmnet":
        return ["Rscript", "-e", R] if shutil.which("Rscript") else None
    python = sys.executable if peer == "LassoCV" else peers_python
    return [python, "-c", PYTHON] if python else None


def time_peer(command: list[str], to_beat: float | None) -> Timing:
    """Time a peer on one core and on all, and return the faster.

    It is stopped if its first run, on one core, shows that all cores could not reach `to_beat`.
    """
    process = subprocess.Popen(
        [*command, str(CORES)], stdout=subprocess.PIPE, bufsize=0, start_new_session=True
    )
    on_one: list[float] = []
    on_all: list[float] = []
    try:
        if process.stdout.readline().strip() != b"ready":
            raise RuntimeError(f"A peer failed to start in {command[0]}; its message is above.")
        limit = None if to_beat is None else max(CORES * to_beat, ENOUGH_SECONDS / 3)
        if not select.select([process.stdout], [], [], limit)[0]:
            return Timing(limit / CORES, stopped=True)
        while len(on_all) < MAX_RUNS and sum(on_one + on_all) < ENOUGH_SECONDS:
            on_one.append(float(process.stdout.readline()))
            on_all.append(float(process.stdout.readline()))
    finally:
        os.killpg(process.pid, signal.SIGKILL)  # with the workers that it has started
        process.wait()
    return Timing(min(statistics.median(on_one), statistics.median(on_all)), stopped=False)
