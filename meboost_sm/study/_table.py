"""Table 1, over many simulated data sets."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from .._utilities import Floats, repeat, require, serial_blas
from ..datasets._scenarios import SCENARIOS
from ._printed import METHODS, METRICS, PRINTED
from ._protocols import run_one

PROTOCOLS = ("oracle", "cv")
_DATASETS_PER_TASK = 5


def _run_some(protocol: str, method: str, scenario: int, seed: int, numbers: range) -> Floats:
    """Return data sets x stopping points x metrics. Each data set has a seed of its own."""
    with serial_blas:
        return np.array([run_one(protocol, method, scenario, [seed, scenario, k]) for k in numbers])


def _summarize(runs: Floats, printed: Sequence[float]) -> dict[str, float]:
    """Return each metric's mean over the data sets, at the stopping point with the least mean MSE.

    As in the paper, the MSE at measured covariates is read at its own least value.
    """
    means = runs.mean(axis=0)
    row = {"n_datasets": float(len(runs))}
    for k, metric in enumerate(METRICS):
        criterion = METRICS.index("mse_measured" if metric == "mse_measured" else "mse")
        values = runs[:, means[:, criterion].argmin(), k]
        row[metric] = values.mean()
        row[f"{metric}_se"] = values.std(ddof=1) / np.sqrt(len(values))
        row[f"{metric}_printed"] = printed[k]
    return row


def table1(
    *,
    n_datasets: int = 1000,
    scenarios: Sequence[int] = tuple(SCENARIOS),
    methods: Sequence[str] = METHODS,
    protocols: Sequence[str] = PROTOCOLS,
    seed: int = 0,
    n_jobs: int = -1,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Repeat the paper's simulation study.

    The ``"oracle"`` protocol is the one that reproduces the printed table. It fits with no
    intercept or standardizing (MEBoost at tau 0.6 and step 0.01), and stops every path at
    the L1 norm whose mean MSE is least, which needs the true coefficients. The ``"cv"``
    protocol is each method's default cross-validated fit, which never sees them.

    Parameters
    ----------
    n_datasets : int, default 1000
        The data sets in each scenario. All methods and protocols share them.
    scenarios : sequence of int, default all ten
        Keys of `meboost_sm.datasets.SCENARIOS`.
    methods : sequence of {"meboost", "lasso", "cocolasso"}, default all
        CoCoLasso takes most of the time.
    protocols : sequence of {"oracle", "cv"}, default both
        How each path is stopped.
    seed : int, default 0
        Draws the data sets.
    n_jobs : int, default -1
        The joblib workers. The result does not depend on it.
    progress : bool, optional
        Show progress bars. By default, only on long work.

    Returns
    -------
    pandas.DataFrame
        Indexed by protocol, scenario and method. For each metric (``mse`` at true
        covariates, ``mse_measured``, ``l1_distance``, ``sensitivity``, ``specificity``) it
        has the mean, its Monte Carlo error (``_se``) and the paper's figure (``_printed``).
    """
    n_datasets = require.whole(n_datasets, "n_datasets", 2)
    seed = require.whole(seed, "seed", 0)
    protocols = [require.choice(protocol, "Each of protocols", PROTOCOLS) for protocol in protocols]
    methods = [require.choice(method, "Each of methods", METHODS) for method in methods]
    if not set(scenarios) <= set(SCENARIOS):
        raise ValueError(f"scenarios must be numbers from 1 to 10; got {list(scenarios)}.")
    batches = [
        range(start, min(start + _DATASETS_PER_TASK, n_datasets))
        for start in range(0, n_datasets, _DATASETS_PER_TASK)
    ]
    rows = {}
    for protocol, scenario, method in product(protocols, scenarios, methods):
        tasks = [(protocol, method, scenario, seed, numbers) for numbers in batches]
        label = f"Scenario {scenario}, {method}, {protocol}"
        runs = repeat(
            _run_some, tasks, n_jobs=n_jobs, progress=progress, label=label, prefer="processes"
        )
        printed = PRINTED[scenario][METHODS.index(method)]
        rows[protocol, scenario, method] = _summarize(np.concatenate(runs), printed)
    table = pd.DataFrame.from_dict(rows, orient="index").astype({"n_datasets": int})
    return table.rename_axis(["protocol", "scenario", "method"])
