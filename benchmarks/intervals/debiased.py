"""Coverage, false discoveries and bias of ``fit_debiased``, on simulated or resampled data.

Run ``python -m benchmarks.intervals.debiased``. The method was developed on other seeds, and
without the designs that have replicates or validation.
"""

import numpy as np
import pandas as pd

from ..common import chosen, options_parser, percent, print_head, print_row, repeated, with_warnings
from ..designs import POPULATIONS, SMALL_STUDIES

SEED = 20_261_226
ALL_DESIGNS = SMALL_STUDIES | POPULATIONS


def judge(design: str, number: int) -> dict[str, float]:
    """Return one data set's shares and ratios; NaN where it has no such terms."""
    rng = np.random.default_rng([SEED, list(ALL_DESIGNS).index(design), number])
    study, at_first = with_warnings(lambda: ALL_DESIGNS[design](rng))
    fit, caught = with_warnings(lambda: study.model.fit_debiased(n_jobs=1, progress=False))
    frame = fit.summary_frame().loc[study.truth.index]
    truth = study.truth
    known = frame["coef"].notna()
    real = truth != 0
    found = frame["qvalue"] <= 0.1
    covered = truth.between(frame["ci_lower"], frame["ci_upper"])
    error_prone = truth.index.isin(study.model.delta.index)
    return {
        "True terms": covered[real & known].mean(),
        "Null terms": covered[~real & known].mean(),
        "False discoveries": (found & ~real).sum() / max(1, found.sum()),
        "Power": found[real].mean(),
        "Size": (frame["coef"] / truth)[real & error_prone].mean(),
        "No estimate": 1 - known.mean(),
        "Warned": float(bool(at_first + caught)),
    }


def main(arguments=None) -> None:
    parser = options_parser(__doc__, 300)
    parser.add_argument("--real", action="store_true", help="sample from real data sets instead")
    options = parser.parse_args(arguments)
    for place, design in enumerate(chosen(POPULATIONS if options.real else SMALL_STUDIES, options)):
        means = pd.DataFrame(repeated(options, judge, design)).mean()
        if place == 0:
            print_head(f"{options.datasets} data sets", *means.index)
        cells = means.map(percent)
        cells["Size"] = "-" if np.isnan(means["Size"]) else f"{means['Size']:.2f}"
        print_row(design, *cells)


if __name__ == "__main__":
    main()
