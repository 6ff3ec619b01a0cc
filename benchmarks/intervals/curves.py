"""Accuracy and coverage of deconvolved terms: curves, parabolas, products, ratios and categories.

    python -m benchmarks.intervals.curves [--datasets 100] [--seed 1] [part ...]

The parts are those of PARTS. Every study is simulated. A real exposure is drawn, with a covariate,
from the rows of a public data set. The peers are the naive fit and a plain SIMEX.
"""

import time
import tracemalloc
from functools import cache
from importlib import import_module
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.special import expit

import meboost_sm as meboost
from meboost_sm._formula import rcs

from ..common import (
    attempt,
    chosen,
    covers,
    describe_machine,
    messages_of,
    options_parser,
    print_head,
    print_row,
    repeated,
    with_warnings,
)
from ..designs import public_data

N_ROWS = 3000
RELIABILITY = 0.6
ERROR_SD = np.sqrt(1 / RELIABILITY - 1)
PERCENTILES = [5, 10, 25, 75, 90, 95]
# For a real exposure: the package, the data set, the exposure and the covariate.
REAL = {
    "weight": ("causaldata", "nhefs", "wt71", "ht"),
    "light chain": ("survival", "flchain", "lambda", "age"),
    "wage": ("AER", "CPS1988", "wage", "education"),
    "blood pressure": ("causaldata", "nhefs", "sbp", "age"),
    "cholesterol": ("causaldata", "nhefs", "cholesterol", "age"),
    "house price": ("modeldata", "ames", "Sale_Price", "Year_Built"),
}
# The method was tuned on lognormals of log SD 0.5, 0.8 and 1.2, on wages and on blood pressure, and
# the warning of a long tail on the light chains.
EXPOSURES = ("normal", "lognormal 0.6", "light chain", "weight")
FAMILIES = ("gaussian", "poisson", "binomial", "cox")
# As functions of the standardized exposure; each is used as its nearest spline of four knots.
SHAPES = {
    "line": lambda x: 0.5 * x,
    "U": lambda x: 0.6 * np.minimum(np.abs(x - 0.2) ** 1.5, 2 * np.abs(x - 0.2)),
    "plateau": np.tanh,
}


@cache
def population(exposure):
    """Return a standardized exposure and a covariate, for many people."""
    if exposure in REAL:
        package, name, *columns = REAL[exposure]
        x, z = public_data(package, name)[columns].dropna().to_numpy(float).T
    else:
        z, rest = np.random.default_rng(0).standard_normal((2, 200_000))
        x = 0.5 * z + np.sqrt(0.75) * rest
        if exposure != "normal":
            x = np.exp(float(exposure.split()[1]) * x)
    return (x - x.mean()) / x.std(), (z - z.mean()) / z.std()


@cache
def true_curve(exposure, shape, family):
    x = population(exposure)[0]
    knots = np.percentile(x, [5, 35, 65, 95])
    params = np.linalg.lstsq(sm.add_constant(rcs(x, knots)), SHAPES[shape](x), rcond=None)[0][1:]
    # Under a log link, no mean is more than 20 times the median's.
    largest = np.ptp(rcs(np.array([np.median(x), x.max()]), knots) @ params)
    size = min(1.0, 3 / largest) if family == "poisson" else 1.0
    return lambda at: size * (rcs(at, knots) - rcs(np.median(x)[None], knots)) @ params


def draw(exposure, rng, n_rows=N_ROWS):
    x, z = population(exposure)
    rows = rng.integers(len(x), size=n_rows)
    measured = x[rows] + rng.normal(0, ERROR_SD, n_rows)
    return pd.DataFrame({"true": x[rows], "x": measured, "z": z[rows]})


def with_response(data, eta, family, rng):
    """Add y, and for Cox a status with about 30% events."""
    eta = np.asarray(eta)
    if family == "cox":
        times = rng.exponential(np.exp(-eta))
        end = np.quantile(times, 0.3)
        return data.assign(y=np.minimum(times, end), died=times < end)
    if family == "gaussian":
        return data.assign(y=eta + rng.standard_normal(len(eta)))
    if family == "poisson":
        return data.assign(y=rng.poisson(np.exp(eta)))
    return data.assign(y=rng.binomial(1, expit(eta - 0.5)))


def build(formula, data, family, **options):
    if family == "cox":
        options["status"] = "died"
    return meboost.from_formula(formula, data, family=family, eval_env=-1, **options)


def ordinary_fit(columns, data, family):
    """Return the slopes of the ordinary fit, by Newton's method on the (partial) likelihood."""
    y = data.y.to_numpy()
    if family == "cox":
        order = np.argsort(-y, kind="stable")
        x = columns[order] - columns.mean(axis=0)
        died = data.died.to_numpy()[order]
    else:
        x = np.column_stack([columns - columns.mean(axis=0), np.ones(len(y))])
    params = np.zeros(x.shape[1])
    for _ in range(50):
        eta = x @ params
        if family == "cox":
            risk = np.exp(eta)
            at_risk = np.cumsum(risk)
            means = (np.cumsum(risk[:, None] * x, axis=0) / at_risk[:, None])[died]
            expected = risk * np.cumsum((died / at_risk)[::-1])[::-1]
            score = x.T @ (died - expected)
            information = (x.T * expected) @ x - means.T @ means
        else:
            mean = {"gaussian": np.array, "poisson": np.exp, "binomial": expit}[family](eta)
            variance = {"gaussian": 1.0, "poisson": mean, "binomial": mean * (1 - mean)}[family]
            score = x.T @ (y - mean)
            information = (x.T * variance) @ x
        step = np.linalg.solve(information, score)
        params += step / max(1.0, np.abs(x @ step).max() / 2)
        if score @ step < 1e-6:
            break
    return params[: columns.shape[1]]


def simex_curve(data, family, at, reference, rng):
    """Cook and Stefanski's SIMEX: ten draws at each level of added error, and a parabola."""
    knots = np.percentile(data.x, [5, 35, 65, 95])
    contrasts = rcs(at, knots) - rcs(reference[None], knots)

    def curve_with(added):
        x = data.x + rng.normal(0, ERROR_SD * np.sqrt(added), len(data))
        return contrasts @ ordinary_fit(np.column_stack([rcs(x, knots), data.z]), data, family)[:3]

    levels = [0, 0.5, 1, 1.5, 2]
    curves = [np.mean([curve_with(k) for _ in range(10 if k else 1)], axis=0) for k in levels]
    return np.polyval(np.polyfit(levels, curves, 2), -1.0)


def curve_study(rng, exposure, shape, family, with_simex):
    data = draw(exposure, rng)
    truth = true_curve(exposure, shape, family)
    data = with_response(data, truth(data.true.to_numpy()) + 0.3 * data.z, family, rng)
    res = build("y ~ rcs(x, 4) + z", data, family, error_sd={"x": ERROR_SD}).fit_corrected()
    at = np.percentile(population(exposure)[0], PERCENTILES)
    reference = np.median(population(exposure)[0])
    curve = res.curve("x", at=at, reference=reference)
    wanted = truth(at)
    simex = simex_curve(data, family, at, reference, rng) if with_simex else np.nan
    return {
        "coverage": ((curve.lower <= wanted) & (wanted <= curve.upper)).mean(),
        "naive rejects": res.naive.test_linearity("x").pvalue < 0.05,
        "rejects": res.test_linearity("x").pvalue < 0.05,
        "error": np.mean((curve.coef - wanted) ** 2),
        "naive error": np.mean((curve.naive - wanted) ** 2),
        "SIMEX error": np.mean((simex - wanted) ** 2),
    }


def guarded(study, design, seed, number):
    """Run one study. A refusal counts as one, and a warning is counted too."""
    rng = np.random.default_rng([seed, number, *(sum(map(ord, str(part))) for part in design)])
    figures, messages = messages_of(lambda: study(rng, *design))
    return {} if figures is None else figures | {"warned": bool(messages)}


def run(study, design, options):
    """Return the mean of each figure over the studies of one design."""
    rows = repeated(options, guarded, study, design, options.seed)
    means = pd.DataFrame(rows, dtype=float).mean()
    means["refused"] = rows.count({})
    return means


def curves(options):
    print_head("Exposure", "Family", "Shape", "Coverage", "Line rejected: ours, naive",
               "RMSE: ours, naive, SIMEX", "Warned", "Refused")  # fmt: skip
    found = {}
    # Each exposure meets every second family, so that the designs stay few.
    pairs = [
        (exposure, family)
        for k, exposure in enumerate(options.exposures)
        for family in options.families[k % 2 :: 2]
    ]
    for (exposure, family), shape in product(chosen(pairs, options), SHAPES):
        row = run(curve_study, (exposure, shape, family, not options.no_simex), options)
        found[exposure, family, shape] = row
        errors = ", ".join(f"{row[k] ** 0.5:.3f}" for k in ("error", "naive error", "SIMEX error"))
        rejects = f"{row['rejects']:.0%}, {row['naive rejects']:.0%}"
        print_row(exposure, family, shape, f"{row.coverage:.1%}", rejects, errors,
                  f"{row.warned:.0%}", int(row.refused))  # fmt: skip
    table = pd.DataFrame(found).T
    lines = table.xs("line", level=2)
    print(f"\nCoverage: mean {table.coverage.mean():.1%}, least {table.coverage.min():.1%}.")
    print(f"A true line rejected: mean {lines.rejects.mean():.1%}, most {lines.rejects.max():.0%};")
    print(f"by the naive fit, mean {lines['naive rejects'].mean():.0%}.")
    print(f"The U found: least {table.xs('U', level=2).rejects.min():.0%}.")
    print("Median RMSE:", np.sqrt(table.filter(like="error")).median().round(3).to_dict())


def recovery(res, truth):
    """Return the coverage of some terms, and the ratio of the last one's estimate to its truth."""
    last = list(truth)[-1]
    return {
        "coverage": covers(res, truth).mean(),
        "ratio": res.params[last] / truth[last],
        "naive ratio": res.naive_params[last] / truth[last],
    }


def term_study(rng, term, exposure, family):
    data = draw(exposure, rng)
    x = data.true.to_numpy()
    # A second error-prone variable, like energy intake: positive, and related to the first.
    other = 5 * np.exp(0.2 * (0.5 * np.tanh(x) + rng.standard_normal(N_ROWS)))
    other_sd = 1.08 * ERROR_SD
    data["v"] = other + rng.normal(0, other_sd, N_ROWS)
    if term == "product":
        formula = "x * I(v - 5)"
        truth = {"x": 0.1, "I(v - 5)": -0.1, "x:I(v - 5)": -0.1}
        effect = 0.1 * x - 0.1 * (other - 5) - 0.1 * x * (other - 5)
    else:
        formula = "I((x + 3) / v)"
        truth = {formula: 1.0}
        effect = (x + 3) / other - 0.6
    data = with_response(data, effect + 0.3 * data.z, family, rng)
    error_sd = {"x": ERROR_SD, "v": other_sd}
    model = build(f"y ~ {formula} + z", data, family, error_sd=error_sd)
    return recovery(model.fit_corrected(), truth)


def terms(options):
    print_head("Term", "Exposure", "Family", "Coverage", "Estimate / truth: ours, naive",
               "Warned", "Refused")  # fmt: skip
    for term in chosen(options.terms, options):
        for k, exposure in enumerate(options.exposures):
            # Each exposure has another family, so that the designs stay few.
            shift = options.terms.index(term)
            family = options.families[(k + shift) % len(options.families)]
            row = run(term_study, (term, exposure, family), options)
            ratios = f"{row.ratio:.2f}, {row['naive ratio']:.2f}"
            print_row(term, exposure, family, f"{row.coverage:.1%}", ratios, f"{row.warned:.0%}",
                      int(row.refused))  # fmt: skip


def parabola_study(rng, exposure, family):
    data = draw(exposure, rng)
    truth = square_coefficients(exposure, family)
    effect = truth["x"] * data.true + truth["I(x ** 2)"] * data.true**2
    data = with_response(data, effect + 0.3 * data.z, family, rng)

    def fit():
        model = build("y ~ x + I(x ** 2) + z", data, family, error_sd={"x": ERROR_SD})
        return model, model.fit_corrected()

    (model, res), caught = with_warnings(fit)
    covered = covers(res, truth)["I(x ** 2)"]
    return {
        "ratio": res.params["I(x ** 2)"] / truth["I(x ** 2)"],
        "coverage": covered,
        "HC3": covers(attempt(lambda: model.fit_corrected(cov_type="HC3")), truth)["I(x ** 2)"],
        "warnings": bool(caught),
        "covered or warned": covered or bool(caught),
    }


def square_coefficients(exposure, family):
    size = min(0.1, 3 / population(exposure)[0].max() ** 2) if family == "poisson" else 0.1
    return {"x": -0.1, "I(x ** 2)": size}


def parabolas(options):
    """The coefficient of the square, which rests on the few rows in a skewed exposure's tail."""
    figures = ["coverage", "HC3", "warnings", "covered or warned"]
    print_head("Exposure", "Family", "Estimate / truth", *figures, "Refused")
    exposures = ["cholesterol", "weight", "house price", "light chain"]
    for design in chosen(product(exposures, ["poisson", "cox"]), options):
        row = run(parabola_study, design, options)
        print_row(
            *design, f"{row.ratio:.2f}", *(f"{row[k]:.0%}" for k in figures), int(row.refused)
        )


TABLES = {
    "0.7, 0.85": [[0.85, 0.15], [0.3, 0.7]],
    "0.7, 0.7": [[0.7, 0.3], [0.3, 0.7]],
    "three levels": [[0.85, 0.1, 0.05], [0.2, 0.7, 0.1], [0.05, 0.2, 0.75]],
}


def misreport(true, table, rng):
    return (rng.random(len(true))[:, None] > np.cumsum(table, axis=1)[true]).sum(axis=1)


def category_study(rng, rates, family, counted):
    table = np.array(TABLES[rates])
    z = rng.standard_normal(N_ROWS)
    cuts = [0.4] if len(table) == 2 else [-0.5, 1.0]
    true = np.searchsorted(cuts, z + rng.logistic(size=N_ROWS))
    effects = np.linspace(0, 1, len(table))
    data = pd.DataFrame({"z": z, "g": misreport(true, table, rng)})
    data = with_response(data, effects[true] + 0.3 * z - 0.4, family, rng)
    if counted:
        table = np.array([rng.multinomial(400, row) for row in table])
    res = build("y ~ C(g) + z", data, family, misclassification={"g": pd.DataFrame(table)})
    res = res.fit_corrected()
    own = recovery(res, {f"C(g)[T.{k}]": effects[k] for k in range(1, len(effects))})
    return own | {f"z {name}": value for name, value in recovery(res, {"z": 0.3}).items()}


def categories(options):
    print_head("Rates", "From counts", "Family", "Category: coverage, ratio, naive ratio",
               "Confounded covariate: the same", "Refused")  # fmt: skip
    designs = [(rates, False) for rates in TABLES] + [("0.7, 0.85", True)]
    for (rates, counted), family in chosen(product(designs, options.families), options):
        row = run(category_study, (rates, family, counted), options)
        cells = (
            f"{row[f'{k}coverage']:.1%}, {row[f'{k}ratio']:.3f}, {row[f'{k}naive ratio']:.2f}"
            for k in ("", "z ")
        )
        print_row(rates, counted, family, *cells, int(row.refused))


def wide_study(rng, family, n_error_prone):
    """A curved exposure and a misreported confounder among 100 candidates, at 1,000 rows."""
    n_rows = 1000
    z = rng.standard_normal((n_rows, 98))
    z[:, 1:] = 0.9 * z[:, 1:] + 0.436 * z[:, :-1]
    x = np.exp(0.4 * (0.4 * (z[:, 0] + z[:, 5] + z[:, 10]) + 0.72 * rng.standard_normal(n_rows)))
    x = (x - 1.083) / 0.451
    smokes = rng.binomial(1, expit(z[:, 0] + z[:, 15] - 0.4))
    truth = pd.Series(0.0, [f"z{k}" for k in range(98)])
    truth[["z0", "z20", "z30", "z40", "z50"]] = 0.3
    knots = [-1.2, -0.5, 0.2, 1.9]
    curve = rcs(x, np.array(knots)) @ [-0.5, 2.5, -4.5]
    data = pd.DataFrame(z, columns=truth.index)
    delta = {"x": ERROR_SD**2} | {f"z{10 * k}": 0.25 for k in range(n_error_prone)}
    data["x"] = x
    for name, variance in delta.items():
        data[name] += rng.normal(0, np.sqrt(variance), n_rows)
    data["g"] = misreport(smokes, np.array([[0.95, 0.05], [0.2, 0.8]]), rng)
    data = with_response(data, curve + 0.7 * smokes + z @ truth.to_numpy() - 0.5, family, rng)
    rates = {"g": {"sensitivity": 0.8, "specificity": 0.95}}
    model = build(
        f"y ~ . - x + rcs(x, {knots})", data, family, delta=delta, misclassification=rates
    )
    res = model.fit_debiased(n_jobs=1)
    spline = res.params.filter(like="rcs").index
    found = [name for name in res.discoveries(fdr=0.1) if name in truth.index]
    n_found = len(res.discoveries(fdr=0.1))
    covered = covers(res, truth)
    return {
        "all": covered.mean(),
        "effects": covered[truth != 0].mean(),
        "confounders": covered[["z5", "z10", "z15"]].mean(),
        "curve": covers(res, pd.Series([-0.5, 2.5, -4.5], spline)).mean(),
        "category": covers(res, {"g": 0.7}).mean(),
        "FDR": (truth[found] == 0).sum() / max(n_found, 1),
    }


def wide(options):
    figures = ["all", "effects", "confounders", "curve", "category", "FDR"]
    print_head("Family", "Other error-prone", *figures, "Refused")
    for family, n_error_prone in chosen(
        [("gaussian", 0), ("gaussian", 5), ("binomial", 5)], options
    ):
        row = run(wide_study, (family, n_error_prone), options)
        print_row(family, n_error_prone, *(f"{row[k]:.1%}" for k in figures), int(row.refused))


def speed(options):
    """Time building the model and fitting it, against statsmodels' GLM on the same columns."""
    print(describe_machine("statsmodels"))
    print_head("Family", "Rows", "Ours, s", "GLM, s", "Ratio", "Peak memory, MB")
    peers = {"gaussian": sm.families.Gaussian(), "poisson": sm.families.Poisson(),
             "binomial": sm.families.Binomial()}  # fmt: skip
    sizes = [*((family, 100_000) for family in peers), ("binomial", 1_000_000)]
    for family, n_rows in chosen(sizes, options):
        rng = np.random.default_rng(options.seed)
        data = draw("lognormal 0.6", rng, n_rows)
        others = pd.DataFrame(rng.standard_normal((n_rows, 18))).add_prefix("z")
        data = with_response(data.join(others), 0.5 * np.tanh(data.true), family, rng)
        data = data.drop(columns="true")

        def ours(data=data, family=family):
            model = build("y ~ . - x + rcs(x, 4)", data, family, error_sd={"x": ERROR_SD})
            return model.fit_corrected().model.exog

        tracemalloc.start()
        start = time.perf_counter()
        columns = ours()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        if n_rows < 1_000_000:  # tracing costs little beside work on so many rows
            start = time.perf_counter()
            ours()
        middle = time.perf_counter()
        sm.GLM(data.y, columns, peers[family]).fit(cov_type="HC0")
        seconds = np.diff([start, middle, time.perf_counter()])
        print_row(family, f"{n_rows:,}", *seconds.round(2), f"{seconds[0] / seconds[1]:.1f}",
                  f"{peak / 1e6:,.0f}")  # fmt: skip


PARTS = {part.__name__: part for part in (curves, parabolas, terms, categories, wide, speed)}


def main(arguments=None):
    parser = options_parser(__doc__, 100)
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--exposures", nargs="+", default=EXPOSURES)
    parser.add_argument("--families", nargs="+", default=FAMILIES)
    parser.add_argument("--terms", nargs="+", default=["product", "ratio"])
    parser.add_argument("--no-simex", action="store_true")
    options = parser.parse_args(arguments)
    for part in options.parts:
        PARTS[part](options)


if __name__ == "__main__":
    # Worker processes can find the cached functions only in a module that they can import.
    import_module(__spec__.name).main()
