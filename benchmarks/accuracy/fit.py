"""The default fit in each family, against the same fit with the error ignored, on simulated data.

Run ``python -m benchmarks.accuracy.fit``. The rule was developed on designs A to E with other
seeds; designs F to H played no part in that.
"""

import numpy as np

import meboost_sm as meboost

from ..common import chosen, options_parser, percent, print_head, print_row, repeated, with_warnings
from ..designs import SPARSE, SPARSE_COLUMNS, SPARSE_DELTA, sparse_data

SEED = 20_261_220


def coefficient_errors(family: str, shape: float, design: str, n: int, number: int) -> list[float]:
    """Return (b - beta)' Sigma (b - beta) by default and with delta=0, and whether it warned."""
    study = sparse_data(
        family, design, n, np.random.default_rng([SEED, ord(design), n, number]), shape
    )
    covariance, _ = SPARSE[design]

    def error(delta: float) -> float:
        model = meboost.from_formula("y ~ .", study.data, delta=delta, **study.options)
        miss = model.fit(n_jobs=1, progress=False).params.to_numpy()[-SPARSE_COLUMNS:] - study.beta
        return miss @ covariance @ miss

    corrected, caught = with_warnings(lambda: error(SPARSE_DELTA))
    return [corrected, error(0), bool(caught)]


def families(options, n: int, count: int) -> None:
    """Print the ratio of corrected to naive coefficient error, by family and design."""
    print_head(f"n = {n:,}, {count} data sets", *SPARSE, "Warned")
    cases = [(family, 4.0) for family in ("gaussian", "poisson", "gamma", "wald", "binomial")]
    for family, shape in [*cases, ("wald", 1.5), ("cox", 4.0)]:
        if not chosen([f"{family}, n = {n}"], options):
            continue
        runs = [
            repeated(options, coefficient_errors, family, shape, design, n, count=count)
            for design in SPARSE
        ]
        corrected, naive, warned = np.mean(runs, axis=1).T
        label = f"{family}, λ = {shape:g}" if family == "wald" else family
        print_row(label, *(f"{ratio:.2f}" for ratio in corrected / naive), percent(warned.mean()))


def main(arguments=None) -> None:
    options = options_parser(__doc__, 100).parse_args(arguments)
    families(options, 1500, max(1, options.datasets // 10))
    families(options, 200, options.datasets)


if __name__ == "__main__":
    main()
