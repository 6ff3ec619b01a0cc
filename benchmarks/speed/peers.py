"""Time cross-validated, uncorrected Lassos, each in a process of its own.

Each peer reads the same file, warms up, and then prints the seconds of one ten-fold
cross-validation after another. Starting and reading are not timed.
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

# A peer is timed until it has had this many runs or this many seconds.
MAX_RUNS = 9
ENOUGH_SECONDS = 3.0

# The file holds the response, the status and then the covariates, column after column.
PYTHON = """
import sys, time, warnings
import numpy as np
warnings.simplefilter("ignore")
file, n, family, peer, cores = sys.argv[1:]
values = np.fromfile(file).reshape(-1, int(n))
y, status, x = values[0], values[1], values[2:].T

def lasso_cv(x, y, status):
    from sklearn.linear_model import LassoCV
    LassoCV(cv=10, eps=1e-2, n_jobs=int(cores)).fit(x, y)

def adelie(x, y, status):
    import adelie
    if family == "cox":
        glm = adelie.glm.cox(np.zeros(len(y)), y, status)
    else:
        glm = getattr(adelie.glm, family)(y)
    adelie.cv_grpnet(
        x, glm, n_folds=10, min_ratio=1e-2, seed=0, n_threads=int(cores),
        intercept=family != "cox", progress_bar=False,
    )

run = {"LassoCV": lasso_cv, "adelie": adelie}[peer]
run(np.asfortranarray(x[:200, :5]), y[:200], status[:200])
print("ready", flush=True)
while True:
    start = time.perf_counter()
    run(x, y, status)
    print(time.perf_counter() - start, flush=True)
"""
R = """
suppressMessages({library(glmnet); library(doParallel)})
arguments <- commandArgs(TRUE)
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
values <- matrix(values, as.integer(arguments[2]))
family <- arguments[3]
cores <- as.integer(arguments[5])
registerDoParallel(cores = cores)
x <- values[, -(1:2)]
y <- if (family == "cox") cbind(time = values[, 1], status = values[, 2]) else values[, 1]
run <- function(x, y) cv.glmnet(x, y, family = family, nfolds = 10, parallel = cores > 1)
first <- seq_len(min(200, nrow(x)))
invisible(run(x[first, 1:5], if (family == "cox") y[first, ] else y[first]))
cat("ready\\n")
repeat {
    flush(stdout())
    cat(system.time(run(x, y))[["elapsed"]], "\\n")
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


def peer_command(peer: str, adelie_python: str | None) -> list[str] | None:
    """Return the command that runs a peer, or None if the peer is not there."""
    if peer == "cv.glmnet":
        return ["Rscript", "-e", R] if shutil.which("Rscript") else None
    python = adelie_python if peer == "adelie" else sys.executable
    return [python, "-c", PYTHON] if python else None


def time_peer(command: list[str], limit: float | None) -> Timing:
    """Time a peer, and stop it if its first run passes `limit` seconds."""
    process = subprocess.Popen(command, stdout=subprocess.PIPE, bufsize=0, start_new_session=True)
    times: list[float] = []
    try:
        if process.stdout.readline().strip() != b"ready":
            raise RuntimeError(f"A peer failed to start in {command[0]}; its message is above.")
        if not select.select([process.stdout], [], [], limit)[0]:
            return Timing(limit, stopped=True)
        while len(times) < MAX_RUNS and sum(times) < ENOUGH_SECONDS:
            times.append(float(process.stdout.readline()))
    finally:
        os.killpg(process.pid, signal.SIGKILL)  # with the workers that it has started
        process.wait()
    return Timing(statistics.median(times), stopped=False)
