"""What happens when the stated error leaves some combination of columns almost no true variance.

Run ``python -m benchmarks.checks.low_reliability``. The data are simulated. A study is *silently
wrong* if an interval of an error-prone column excludes the truth, and neither the model nor the fit
gave a warning. The second table counts the same warning or refusal on data that do not deserve it.
"""

import itertools
import re

import numpy as np
import pandas as pd

import meboost_sm as meboost

from ..common import chosen, messages_of, options_parser, print_head, print_row
from ..designs import add_response

FAMILIES = ("gaussian", "binomial", "poisson", "gamma", "wald", "cox")
METHODS = {
    "corrected score": lambda model: model.fit_corrected(),
    "regression calibration": lambda model: model.fit_corrected(method="regression_calibration"),
    "debiased": lambda model: model.fit_debiased(n_jobs=1),
}
THE_CHECK = re.compile("(no|too little) true variance")


def correlated(rng, n, size, correlation):
    """Return standard normal columns with one correlation among them all."""
    shared = np.sqrt(correlation) * rng.standard_normal((n, 1))
    return shared + np.sqrt(1 - correlation) * rng.standard_normal((n, size))


def shared_errors(rng, n, left):
    """Two errors are correlated, and are stated as independent."""
    true = correlated(rng, n, 2, 0.8)
    # The difference of the two has a variance of 2 (0.2 + 0.6 (1 - c)), and a stated error of 1.2.
    error_correlation = 1 - (0.6 / (1 - left) - 0.2) / 0.6
    return true, true + np.sqrt(0.6) * correlated(rng, n, 2, error_correlation), [0.6, 0.6]


def similar_intakes(rng, n, left):
    """The error is stated rightly, and two true values are nearly the same."""
    true = correlated(rng, n, 2, 1 - 0.5 * left / (1 - left))
    return true, true + rng.normal(0, np.sqrt(0.5), (n, 2)), [0.5, 0.5]


def exact_neighbour(rng, n, left):
    """An exact column explains part of an error-prone one, whose error is overstated."""
    true = correlated(rng, n, 2, 0.8)
    measured = true + rng.normal(0, np.sqrt(0.3), (n, 2)) * [1, 0]
    return true, measured, [(1 - left) * (0.36 + 0.3), 0.0]


def sum_of_parts(rng, n, left):
    """A total is nearly the sum of three parts, and all four have errors of their own."""
    parts = correlated(rng, n, 3, 0.3)
    total = parts.sum(axis=1) / 2 + rng.normal(0, np.sqrt(0.7 * left / (1 - left)), n)
    true = np.column_stack([parts, total])
    return true, true + rng.normal(0, np.sqrt(0.4), (n, 4)), [0.4] * 4


def clean(rng, n, n_error_prone, reliability, skewed):
    """Columns with correlation 0.3, whose error is stated rightly."""
    true = correlated(rng, n, n_error_prone + 1, 0.3)
    if skewed:
        true = (np.exp(0.5 * true) - 1.13) / 0.6
    variances = np.append(np.full(n_error_prone, 1 / reliability - 1), 0.0)
    return true, true + rng.standard_normal(true.shape) * np.sqrt(variances), variances


def study(draw, family, method, rng):
    """Return whether an interval missed (None if refused), and all that the user was told."""
    true, measured, variances = draw(rng)
    names = [f"w{j}" for j in range(len(variances))]
    truth = pd.Series(0.0, names)
    truth.iloc[0] = 0.4
    data = pd.DataFrame(measured, columns=names).assign(z=rng.standard_normal(len(true)))
    options = add_response(data, family, true @ truth.to_numpy() + 0.2 * data.z.to_numpy(), rng)
    delta = {name: value for name, value in zip(names, variances, strict=True) if value}

    def fit():
        return METHODS[method](meboost.from_formula("y ~ .", data, delta=delta, **options))

    results, messages = messages_of(fit)
    if results is None:
        return None, messages
    lower, upper = results.conf_int().loc[list(delta)].to_numpy().T
    wanted = truth[list(delta)].to_numpy()
    return bool(((wanted < lower) | (wanted > upper)).any()), messages


def weak_table(options, rng):
    print_head(
        "Method", "Design", "Refused", "Warned", "Missed, if warned", "Silently wrong", "Worst"
    )
    designs = (shared_errors, similar_intakes, exact_neighbour, sum_of_parts)
    for method, design in chosen(itertools.product(options.methods, designs), options):
        rows = []
        for family, n, left in itertools.product(FAMILIES, (300, 2000), (0.02, 0.08)):
            for _ in range(options.datasets):
                missed, said = study(lambda r: design(r, n, left), family, method, rng)  # noqa: B023
                rows.append((family, n, left, missed is None, bool(said), bool(missed)))
        table = pd.DataFrame(rows, columns=["family", "n", "left", "refused", "told", "missed"])
        warned = table.told & ~table.refused
        table["silent"] = table.missed & ~table.told
        worst = max(table.groupby(by).silent.mean().max() for by in ("family", ["n", "left"]))
        rates = table.refused, warned, table.missed[warned], table.silent
        print_row(method, design.__name__, *(f"{x.mean():.1%}" for x in rates), f"{worst:.1%}")


def clean_table(options, rng):
    print_head("Method", "Rows", "Error-prone columns", "Reliability", "Warned or refused")
    sizes = [(100, 1, 0.6), (100, 3, 0.8), (200, 3, 0.6), (200, 10, 0.7), (500, 1, 0.4)]
    sizes += [(500, 10, 0.6), (2000, 3, 0.4)]
    for method, (n, size, reliability) in chosen(
        itertools.product(options.methods, sizes), options
    ):
        fired = []
        for family, skewed, _ in itertools.product(
            FAMILIES, (False, True), range(options.datasets)
        ):
            draw = lambda r: clean(r, n, size, reliability, skewed)  # noqa: B023, E731
            fired.append(any(map(THE_CHECK.search, study(draw, family, method, rng)[1])))
        print_row(method, n, size, reliability, f"{np.mean(fired):.1%}")


def main(arguments=None):
    parser = options_parser(__doc__, 25)
    parser.add_argument("--methods", nargs="+", default=list(METHODS), choices=list(METHODS))
    parser.add_argument("--seed", type=int, default=20_261_221)
    options = parser.parse_args(arguments)
    rng = np.random.default_rng(options.seed)
    weak_table(options, rng)
    clean_table(options, rng)


if __name__ == "__main__":
    main()
