"""Changes to the data that must not change the model."""

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, FAMILIES, assert_same, model, simulate
from hypothesis import given
from hypothesis import strategies as st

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
def test_threads_change_nothing(family):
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
