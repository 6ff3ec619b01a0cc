"""Groups of an error-prone exposure, against the analysis of its true values.

    python -m benchmarks.intervals.groups [--datasets 200] [--groups 4] [part ...]

The parts are those of PARTS. Every study is simulated as in `curves`, with a confounder. A
contrast's target is what the ordinary analysis of 200,000 true values gives.
"""

from functools import cache
from importlib import import_module
from itertools import product

import numpy as np
import pandas as pd

from ..common import chosen, options_parser, print_head, print_row
from .curves import ERROR_SD, FAMILIES, build, draw, ordinary_fit, population, run, with_response

# The knots were placed by trials on a normal exposure, lognormals of log SD 0.5 and 0.8, wages and
# blood pressure.
EXPOSURES = ("normal", "lognormal 0.6", "house price", "weight", "light chain", "cholesterol")
# As functions of the standardized exposure and of its group, which runs from 0 to 1.
SHAPES = {
    "line": lambda x, group: 0.4 * x,
    "J": lambda x, group: 0.5 * np.sqrt(0.25 + (x + 0.4) ** 2),
    "plateau": lambda x, group: 0.6 * np.tanh(x),
    "steps": lambda x, group: 0.8 * group,
    "none": lambda x, group: 0 * x,
}


def true_groups(x, exposure, n_groups):
    cuts = np.quantile(population(exposure)[0], np.arange(1, n_groups) / n_groups)
    return np.searchsorted(cuts, x)


def simulate(rng, exposure, family, shape, n_groups, **size):
    data = draw(exposure, rng, **size)
    data["group"] = true_groups(data.true, exposure, n_groups)
    # Under a log link, a long tail would give a few rows nearly all the counts.
    x = np.minimum(data.true, 6.0) if family == "poisson" else data.true
    effect = SHAPES[shape](x, data.group / (n_groups - 1))
    return with_response(data, effect + 0.3 * data.z, family, rng)


@cache
def target(exposure, family, shape, n_groups):
    rng = np.random.default_rng(0)
    data = simulate(rng, exposure, family, shape, n_groups, n_rows=200_000)
    columns = np.column_stack([np.eye(n_groups)[data.group, 1:], data.z])
    return tuple(ordinary_fit(columns, data, family)[:-1])


def fitted(rng, exposure, family, shape, n_groups):
    data = simulate(rng, exposure, family, shape, n_groups)
    formula = f"y ~ quantile_groups(x, {n_groups}) + z"
    return build(formula, data, family, error_sd={"x": ERROR_SD}).fit_corrected()


def contrast_study(rng, exposure, family, shape, n_groups, wanted):
    table = fitted(rng, exposure, family, shape, n_groups).summary_frame().filter(like="Q", axis=0)
    wanted = np.array(wanted)
    return {
        "coverage": ((table.ci_lower <= wanted) & (wanted <= table.ci_upper)).mean(),
        "bias": (table.coef - wanted).iloc[-1],
        "error": np.mean((table.coef - wanted) ** 2),
        "naive error": np.mean((table.naive - wanted) ** 2),
    }


def pairs(options):
    """Give each exposure every second family, so that the designs stay few."""
    return [
        (exposure, family)
        for k, exposure in enumerate(options.exposures)
        for family in options.families[k % 2 :: 2] or options.families
    ]


def contrasts(options):
    print_head("Exposure", "Family", "Shape", "Coverage", "Bias of the last", "RMSE: ours, naive",
               "Warned", "Refused")  # fmt: skip
    rows = []
    shapes = [shape for shape in SHAPES if shape != "none"]
    for (exposure, family), shape in chosen(product(pairs(options), shapes), options):
        design = (exposure, family, shape, options.groups)
        row = run(contrast_study, (*design, target(*design)), options)
        rows.append(row)
        errors = f"{row['error'] ** 0.5:.3f}, {row['naive error'] ** 0.5:.3f}"
        print_row(exposure, family, shape, f"{row.coverage:.1%}", f"{row.bias:+.3f}", errors,
                  f"{row.warned:.0%}", int(row.refused))  # fmt: skip
    table = pd.DataFrame(rows)
    ratio = np.sqrt(table["error"] / table["naive error"])
    print(f"\nCoverage: mean {table.coverage.mean():.1%}, least {table.coverage.min():.1%}.")
    print(f"RMSE over the naive fit's: mean {ratio.mean():.2f}, most {ratio.max():.2f}.")


def trend_study(rng, exposure, family, n_groups):
    res = fitted(rng, exposure, family, "none", n_groups)
    return {"rejects": res.test_trend("x").pvalue < 0.05}


def trend(options):
    print_head("Exposure", "Family", "No effect rejected at 5%", "Warned", "Refused")
    levels = []
    for exposure, family in chosen(pairs(options), options):
        row = run(trend_study, (exposure, family, options.groups), options)
        levels.append(row.rejects)
        print_row(exposure, family, f"{row.rejects:.1%}", f"{row.warned:.0%}", int(row.refused))
    print(f"\nRejected: mean {np.mean(levels):.1%}.")


PARTS = {part.__name__: part for part in (contrasts, trend)}


def main(arguments=None):
    parser = options_parser(__doc__, 200)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--groups", type=int, default=4)
    parser.add_argument("--exposures", nargs="+", default=EXPOSURES)
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    options = parser.parse_args(arguments)
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    # Worker processes can find the cached functions only in a module that they can import.
    import_module(__spec__.name).main()
