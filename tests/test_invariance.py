"""Changes to the data that must not change the model."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, FAMILIES, assert_same, model, respond, simulate
from hypothesis import given
from hypothesis import strategies as st

import meboost_sm as meboost

seeds, families = st.integers(0, 10_000), st.sampled_from(list(FAMILIES))
FOLDS = np.arange(200) % 5


@given(families, seeds)
def test_row_order_with_given_folds(family, seed):
    data = simulate(family, seed=seed)
    order = np.random.default_rng(seed).permutation(200)
    shuffled = model(data.iloc[order], family=family).fit(cv=FOLDS[order])
    assert_same(model(data, family=family).fit(cv=FOLDS), shuffled)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_row_order_where_rows_are_summed_in_blocks(family):
    data, folds = simulate(family, n=3000), np.arange(3000) % 5
    order = np.argsort(data["y"].to_numpy())
    pd.testing.assert_frame_equal(
        model(data, family=family).fit(cv=folds).cv.curves,
        model(data.iloc[order], family=family).fit(cv=folds[order]).cv.curves,
    )


@given(families, seeds, st.permutations(list("yabcde")))
def test_column_order(family, seed, order):
    data = simulate(family, seed=seed)
    fit = model(data, family=family).fit(cv=5)
    other = model(data[order], family=family, delta=dict(reversed(DELTA.items()))).fit(cv=5)
    assert_same(fit, other.params[fit.params.index])


@given(families, seeds, st.lists(st.integers(-8, 8), min_size=5, max_size=5), st.booleans())
def test_units_and_origins_of_columns(family, seed, powers, keep):
    data, factors = (
        simulate(family, seed=seed),
        pd.Series(3.0 * 10.0 ** np.array(powers), list("abcde")),
    )
    changed = ((data[factors.index] + 100) * factors).assign(y=data["y"])
    delta = {name: variance * factors[name] ** 2 for name, variance in DELTA.items()}
    options = {"family": family, "keep": ["b", "d"] * keep}
    fit, other = model(data, **options).fit(cv=5), model(changed, delta=delta, **options).fit(cv=5)
    assert_same(fit.params[factors.index], other.params[factors.index] * factors)
    assert_same(fit.fittedvalues, other.fittedvalues)
    assert_same(fit.refit().pvalues.iloc[1:], other.refit().pvalues.iloc[1:], rtol=1e-5)


@given(st.sampled_from(["gaussian", "gamma", "wald", "wald_inverse"]), seeds, st.integers(-8, 8))
def test_units_of_the_response(family, seed, power):
    data, factor = simulate(family, seed=seed), 3.0 * 10.0**power
    fit = model(data, family=family).fit(cv=5)
    other = model(data.assign(y=data["y"] * factor), family=family).fit(cv=5)
    assert (fit.tau, fit.selected) == (other.tau, other.selected)
    assert_same(fit.fittedvalues, other.fittedvalues / factor)


@pytest.mark.parametrize("family", ["poisson", "gamma", "wald"])
def test_units_of_the_exposure(family):
    data, exposure = simulate(family), np.linspace(1, 2, 200)
    fit, other = (model(data, family=family, exposure=k * exposure).fit() for k in (1, 100))
    assert_same(fit.params - np.log(100) * (fit.params.index == "Intercept"), other)
    assert_same(fit, model(data, family=family, offset=np.log(exposure)).fit())


@given(families, seeds)
def test_integer_weights_are_repeated_rows(family, seed):
    data, counts = simulate(family, seed=seed), np.random.default_rng(seed).integers(0, 4, 200)
    rows = np.repeat(np.arange(200), counts)
    options = {"family": family, "reliability": {"a": 0.85}}
    weighted = model(data, weights=7.5 * counts, **options)
    repeated = model(data.iloc[rows], **options)
    pd.testing.assert_frame_equal(weighted.fit_path().params, repeated.fit_path().params)
    assert_same(weighted.fit_corrected(), repeated.fit_corrected())
    assert_same(
        weighted.fit(cv=FOLDS, select="observed"), repeated.fit(cv=FOLDS[rows], select="observed")
    )
    # The default rule uses standard errors, for which the copies of a row are one group.
    grouped = model(data.iloc[rows], groups=rows, **options)
    assert_same(weighted.fit(cv=FOLDS), grouped.fit(cv=FOLDS[rows]))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_threads_change_nothing(family, monkeypatch):
    monkeypatch.setattr("meboost_sm._selection.search._CELLS_FOR_THREADS", 0)
    data = simulate(family, n=500).join(
        pd.DataFrame(np.random.default_rng(0).normal(size=(500, 90)))
    )
    before, state = data.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    m = model(data, family=family)
    one, two = m.fit(n_jobs=1), m.fit(n_jobs=2)
    pd.testing.assert_series_equal(one.params, two.params, check_exact=True)
    pd.testing.assert_frame_equal(one.cv.curves, two.cv.curves, check_exact=True)
    pd.testing.assert_frame_equal(data, before)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_editing_the_frame_or_the_results_leaves_the_model_alone(data):
    m = model(data)
    fit = m.fit()
    expected = fit.params.copy()
    data.loc[:, "a"] = 0.0
    edited = fit.params
    edited["a"] = 99.0
    assert_same(fit, expected)
    assert_same(m.fit(), expected)


# The same changes, across the families, the ways of stating error and the fitting methods.

N_ROWS = 240
ALL_FAMILIES = [*FAMILIES, "cox"]
# For each way, its options if the error-prone column x is in some `unit`.
WAYS = {
    "delta": lambda unit, external: {"delta": {"x": 0.16 * unit**2}},
    "reliability": lambda unit, external: {"reliability": {"x": 0.85}},
    "SD by row": lambda unit, external: {"error_sd": {"x": "sd"}},
    "replicates": lambda unit, external: {"replicates": {"x": ["x", "x2"]}},
    "shifted replicates": lambda unit, external: {"replicates": {"x": ["x", "x3"]}},
    "internal": lambda unit, external: {"validation": {"x": "marker + z"}},
    "noisy reference": lambda unit, external: {
        "validation": {"x": "x2"},
        "replicates": {"x2": ["x2", "x4"]},
    },
    "external": lambda unit, external: {"validation": {"x": "marker"}, "validation_data": external},
}
IN_UNITS_OF_X = ["x", "x2", "x3", "x4", "sd", "marker"]
METHODS = {
    "corrected": lambda m, folds: m.fit_corrected(),
    "HC3": lambda m, folds: m.fit_corrected(cov_type="HC3"),
    "calibration": lambda m, folds: m.fit_corrected(method="regression_calibration"),
    "debiased": lambda m, folds: m.fit_debiased(cv=folds, tau=0.6, n_jobs=1),
}


def cohort(family, seed):
    """The column x measures a true value whose effect is 0.5; z and g are exact."""
    rng = np.random.default_rng(seed)
    true, z = rng.standard_normal((2, N_ROWS))
    data = pd.DataFrame({"z": z, "g": rng.choice(list("uvw"), N_ROWS)})
    for name in ("x", "x2", "x3", "x4"):
        data[name] = true + rng.normal(0, 0.4, N_ROWS)
    data["x3"] += 0.8
    data["marker"] = true
    data.loc[N_ROWS // 2 :, ["x2", "x3", "x4", "marker"]] = np.nan
    data["sd"] = rng.uniform(0.3, 0.5, N_ROWS)
    data["site"] = rng.integers(0, 2, N_ROWS)
    data["fold"] = np.arange(N_ROWS) % 3
    eta = 0.5 * true + 0.3 * z + 0.4 * (data["g"] == "v").to_numpy()
    if family != "cox":
        return data.assign(y=respond(family, eta, rng))
    times = np.ceil(10 * rng.exponential(np.exp(-eta)))
    return data.assign(y=times, died=rng.random(N_ROWS) < 0.8)


@dataclass
class Analysis:
    """One family, way of stating error and fitting method, with the seed of its data."""

    family: str
    way: str
    method: str
    seed: int

    def __str__(self):
        return f"{self.family}-{self.way}-{self.method}"

    def data(self):
        return cohort(self.family, self.seed)

    def run(self, data, formula="y ~ x + z + g", unit=1.0, **options):
        """Return the results, and the warnings that were given."""
        external = cohort("gaussian", self.seed + 1)
        external[IN_UNITS_OF_X] *= unit
        options |= WAYS[self.way](unit, external)
        if self.family == "cox":
            options |= {"status": "died", "strata": "site"}
        family = FAMILIES.get(self.family, "cox")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            m = meboost.from_formula(formula, data, family=family, **options)
            results = METHODS[self.method](m, data["fold"].to_numpy())
        return results, sorted(str(warning.message) for warning in caught)


def analyses(seed, families=ALL_FAMILIES):
    """Give every way the default method and one other, while the families rotate."""
    default, *others = METHODS
    cases = []
    for number, way in enumerate(WAYS):
        for method in (default, others[(number + seed) % len(others)]):
            family = families[(len(cases) + seed) % len(families)]
            cases.append(Analysis(family, way, method, 100 * seed + len(cases)))
    return pytest.mark.parametrize("analysis", cases, ids=str)


def assert_same_inference(first, second, rtol=1e-6):
    (fit, said), (other, other_said) = first, second
    assert_same(fit.params, other.params, rtol)
    assert_same(fit.bse, other.bse, rtol)
    assert said == other_said


@analyses(seed=1)
def test_the_order_of_the_rows(analysis):
    data = analysis.data()
    assert_same_inference(analysis.run(data), analysis.run(data.sort_values(["y", "z"])))


@analyses(seed=2)
def test_frequencies_are_repeated_rows(analysis):
    data = analysis.data()
    data["times"] = np.random.default_rng(analysis.seed).integers(0, 4, N_ROWS)
    counted = analysis.run(data, freq_weights="times")
    repeated = analysis.run(data.loc[data.index.repeat(data["times"])].reset_index(drop=True))
    assert_same_inference(counted, repeated)
    for table in ("delta", "measurement"):
        pd.testing.assert_frame_equal(*(getattr(x.model, table) for x, _ in (counted, repeated)))


@analyses(seed=3)
def test_the_units_of_a_column(analysis):
    data, unit = analysis.data(), 4184.0
    converted = data.assign(z=data["z"] / 1000)
    converted[IN_UNITS_OF_X] *= unit
    (fit, _), (other, _) = analysis.run(data), analysis.run(converted, unit=unit)
    assert_same(fit.tvalues, other.tvalues, rtol=1e-6)
    assert fit.params["x"] == pytest.approx(unit * other.params["x"], rel=1e-6)


@analyses(seed=4, families=["cox"])
def test_a_shift_within_a_cox_stratum(analysis):
    data = analysis.data()
    data["v"] = np.random.default_rng(0).standard_normal(N_ROWS) - np.log(data["y"]) / 3
    formula = "y ~ x + z + g + v"
    shifted = data.assign(v=data["v"] + 300 * data["site"])
    # The other ways estimate the error from the variation of x across the strata too.
    if analysis.way in ("delta", "SD by row", "replicates"):
        shifted[["x", "x2"]] += 30 * data[["site"]].to_numpy()
    assert_same_inference(analysis.run(data, formula), analysis.run(shifted, formula))


@analyses(seed=5)
def test_the_reference_level_of_a_categorical(analysis):
    data = analysis.data()
    fit, _ = analysis.run(data)
    other, _ = analysis.run(data.assign(g=pd.Categorical(data["g"], list("wvu"))))
    # Debiasing takes leverages from the initial fit's columns, which depend a little on the coding.
    tolerance = 1e-3 if analysis.method == "debiased" else 1e-6
    ours = ["x", "z", "g[T.w]"]
    theirs = ["x", "z", "g[T.u]"]
    bse = fit.bse[ours].to_numpy()
    differences = fit.params[ours].to_numpy() - [1, 1, -1] * other.params[theirs].to_numpy()
    np.testing.assert_allclose(differences / bse, 0, atol=tolerance)
    np.testing.assert_allclose(other.bse[theirs], bse, rtol=tolerance)


DECONVOLVED = [
    "rcs(x, 3)",
    "quantile_groups(x, 3)",
    "quantile_groups(x, 5)",
    "x + I(x**2)",
    "I(x > 0)",
]


@analyses(seed=6, families=["binomial", "poisson", "cox", "gaussian", "gamma"])
def test_the_origins_and_units_of_exact_covariates_beside_deconvolved_terms(analysis):
    """A calendar year or a time stamp is far from zero for its spread."""
    data = analysis.data()
    rng = np.random.default_rng(analysis.seed)
    data["year"] = rng.integers(0, 5, N_ROWS)
    term = DECONVOLVED[analysis.seed // 2 % len(DECONVOLVED)]
    formula = f"y ~ {term} + z + year + g"
    origins = rng.choice([-1, 1], 2) * 10.0 ** rng.uniform(3, 6, 2)
    units = 10.0 ** rng.uniform(-6, 6, 2)
    changed = data.copy()
    changed[["z", "year"]] = (data[["z", "year"]] + origins) * units
    (fit, said), (other, other_said) = analysis.run(data, formula), analysis.run(changed, formula)
    slopes = fit.params.index.drop("Intercept", errors="ignore")
    np.testing.assert_allclose(other.tvalues[slopes], fit.tvalues[slopes], atol=1e-4)
    of_x = slopes.drop(["z", "year"])
    np.testing.assert_allclose(other.bse[of_x], fit.bse[of_x], rtol=1e-4)
    assert len(said) == len(other_said)
