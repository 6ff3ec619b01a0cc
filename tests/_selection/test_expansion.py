"""The search on a quadratic expansion, against the search on the rows."""

import io
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, FAMILIES, assert_same, full_delta, jacobian, score_rows, simulate

import meboost_sm as meboost
from meboost_sm._boosting import Sample, exact_score, expand
from meboost_sm._boosting.expansion import _RowTerms
from meboost_sm._selection import expansion, search
from meboost_sm._utilities import Workers

ROWS = 5000
# Fewer paths and folds than the default keep the search on the rows quick.
QUICK = {"tau": 0.8, "cv": 3, "n_jobs": 1}


def tall(family):
    if family != "cox":
        return simulate(family, n=ROWS)
    data = simulate("gamma", n=ROWS)
    return data.assign(y=data["y"] * np.random.default_rng(2).exponential(size=ROWS))


def build(family, data=None, **options):
    if data is None:
        data = tall(family)
    options.setdefault("delta", DELTA)
    if family == "cox":
        options.setdefault("status", np.arange(len(data)) % 3 > 0)
    formula = "y ~ a + b + c + d + e" + " + rare" * ("rare" in data)
    return meboost.from_formula(formula, data, family=FAMILIES.get(family, family), **options)


@pytest.fixture
def checks(monkeypatch):
    """Whether each expansion that was searched passed its check."""
    results = []
    holds = expansion._holds
    monkeypatch.setattr(expansion, "_holds", lambda *a: results.append(holds(*a)) or results[-1])
    return results


def by_rows(model, monkeypatch, **options):
    with monkeypatch.context() as patch:
        patch.setattr(expansion, "MIN_ROWS", np.inf)
        return model.fit(**QUICK, **options)


def with_options(family):
    """A model with weights, groups, an offset, a kept term with error, and error by row."""
    rng = np.random.default_rng(1)
    data = tall(family)
    options = {
        "weights": rng.uniform(0.5, 2, ROWS),
        "groups": rng.integers(300, size=ROWS),
        "offset": rng.normal(0, 0.1, ROWS),
        "keep": ["b"],
        "delta": {"b": DELTA["b"]},
        "error_sd": {"a": np.sqrt(DELTA["a"] * rng.uniform(0.8, 1.2, ROWS))},
    }
    if family == "cox":
        data["y"] = data["y"].round(2) + 0.01
        options["strata"] = rng.integers(3, size=ROWS)
        options["entry"] = data["y"] * rng.uniform(0, 0.1, ROWS)
        options["ties"] = "efron"
    return build(family, data, **options)


@pytest.mark.parametrize("family", ["poisson", "cox"])
def test_the_expansion_has_the_score_and_its_derivative(family):
    """For these two families the expected information is the observed one."""
    sample = Sample(with_options(family)._problem)
    center = np.linspace(-0.2, 0.3, sample.problem.n_columns)
    found = expand(sample, center, [np.array([0, 1000])], Workers())
    np.testing.assert_allclose(found.score, exact_score(sample, center), rtol=1e-9)
    slopes = jacobian(lambda beta: exact_score(sample, beta), center)
    np.testing.assert_allclose(found.information, -slopes, rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("family", ["binomial", "gamma", "wald"])
def test_each_block_has_its_own_rows_score(family):
    model = build(family)
    sample = Sample(model._problem)
    center = np.linspace(-0.2, 0.3, 6)
    products = expand(sample, center, [np.array([0, 1000])], Workers()).blocks[0]
    delta = full_delta(model)
    information = products.grams[0] - products.multipliers[0, 0] * delta * (
        sample.error.values.max() / delta.max()
    )
    rows = score_rows(family, center, model.endog, sample.cache_columns().T, delta)
    np.testing.assert_allclose(products.crosses[0] - information @ center, rows[:1000].sum(axis=0))


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma", "wald", "cox"])
def test_curves_and_estimates_are_those_of_the_rows(family, monkeypatch, checks):
    model = with_options(family)
    expanded = model.fit(**QUICK)
    assert checks[-1]
    exact = by_rows(model, monkeypatch)
    np.testing.assert_allclose(expanded.params, exact.params, atol=0.03)
    both = expanded.cv.curves.merge(exact.cv.curves, on="l1_norm")
    for name in ("observed", "calibrated", "observed_se"):
        size = np.ptp(both["observed_y"]) if name != "observed_se" else both[f"{name}_y"].max()
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=0.05 * size)


@pytest.mark.parametrize("rule", ["observed", "corrected", "mean_l1"])
def test_the_other_rules_choose_as_on_the_rows(rule, monkeypatch, checks):
    model = build("poisson")
    expanded = model.fit(select=rule, **QUICK)
    assert checks[-1]
    exact = by_rows(model, monkeypatch, select=rule)
    np.testing.assert_allclose(expanded.params, exact.params, atol=0.03)
    measured = [fit.predict(covariates="measured") for fit in (expanded, exact)]
    np.testing.assert_allclose(*measured, rtol=0.1)


def test_the_path_solves_its_intercept_and_reports_its_dispersion(checks):
    model = build("gamma")
    fit = model.fit(**QUICK)
    assert checks == [True]
    y, w, delta = model.endog, model.exog, full_delta(model)
    params = fit.path.params.to_numpy()
    ratios = y * np.exp(-params @ w.T - ((params @ delta) * params).sum(axis=1)[:, None] / 2)
    np.testing.assert_allclose(ratios.mean(axis=1), 1, atol=0.005)
    np.testing.assert_allclose(ratios.mean(axis=1)[[0, fit.step_number]], 1, atol=1e-8)
    assert fit.path.scale.iloc[0] == pytest.approx(np.var(y / y.mean()))
    assert score_rows("gamma", fit.params.to_numpy(), y, w, delta)[:, 0].mean() == pytest.approx(
        0, abs=1e-8
    )
    file = io.BytesIO()
    fit.save(file)
    pd.testing.assert_frame_equal(
        meboost.load(io.BytesIO(file.getvalue())).path.params, fit.path.params
    )


@pytest.mark.parametrize("family", ["binomial", "cox"])
def test_threads_units_and_the_order_of_rows_change_nothing(family, checks, monkeypatch):
    monkeypatch.setattr(search, "_CELLS_FOR_THREADS", 0)
    data = tall(family)
    data["fold"] = np.arange(ROWS) % 5
    options = {"status": 1} if family == "cox" else {}
    fit = build(family, data, **options).fit(cv=data["fold"], n_jobs=1)
    assert fit.params.equals(build(family, data, **options).fit(cv=data["fold"], n_jobs=2).params)
    other = data.sample(frac=1, random_state=0).assign(c=lambda d: 1000 * d["c"])
    params = build(family, other, **options).fit(cv=other["fold"]).params
    params["c"] *= 1000
    assert_same(params, fit)
    assert checks == [True] * 3


@pytest.mark.parametrize(
    ("n_rows", "n_noise", "tau", "is_expanded"),
    [(2000, 0, None, False), (2100, 0, None, True), (2100, 60, None, False), (2100, 0, 0.8, False)],
)
def test_where_the_expansion_begins(n_rows, n_noise, tau, is_expanded, checks):
    noise = pd.DataFrame(np.random.default_rng(1).standard_normal((n_rows, n_noise)))
    data = simulate("poisson", n=n_rows).join(noise.add_prefix("x"))
    meboost.from_formula("y ~ .", data, delta=DELTA, family="poisson").fit(tau=tau, cv=3)
    assert bool(checks) == is_expanded


def test_the_bar_moves_before_the_search_begins(monkeypatch):
    reporting = expansion._ReportingWorkers
    bars = []
    done = []
    monkeypatch.setattr(
        expansion, "_ReportingWorkers", lambda w, bar: bars.append(bar) or reporting(w, bar)
    )
    monkeypatch.setattr(expansion, "_surrogate_scorer", lambda *_: done.append(bars[0].n))
    build("poisson").fit(progress=True, **QUICK)
    assert 0.25 < done[0] < 1


def test_a_dummy_without_events_is_expanded_again(checks):
    """Its root is infinite, and the expansion there knows nothing of its score at zero."""
    data = simulate("poisson", n=ROWS)
    data["rare"] = 1.0 * data.index.isin(data.index[data["y"] == 0][:5])
    with np.errstate(all="ignore"):
        fit = build("poisson", data).fit(**QUICK)
    assert checks == [False, True]
    assert abs(fit.params["rare"]) < 1


def test_a_root_that_overfits_is_left_for_the_chosen_model(monkeypatch, checks):
    """Many null columns inflate the root, and an expansion there inflates the chosen model."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_normal((ROWS, 100))).add_prefix("x")
    data["y"] = 0.8 * data["x0"] - 2 + rng.logistic(size=ROWS) > 0
    model = meboost.from_formula("y ~ .", data, delta=0, family="binomial")
    fit = model.fit(**QUICK)
    assert checks == [False, True]
    assert fit.params["x0"] == pytest.approx(by_rows(model, monkeypatch).params["x0"], abs=0.01)


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
@pytest.mark.parametrize("events", [4, 12, 40])
@pytest.mark.parametrize("family", ["binomial", "poisson", "cox"])
def test_a_few_events_give_what_the_rows_give(family, events, monkeypatch):
    data = simulate("binomial", n=ROWS)
    is_event = (data["y"] > 0) & (data["y"].cumsum() <= events)
    if family == "cox":
        model = build(family, data.assign(y=tall("cox")["y"]), status=is_event)
    else:
        model = build(family, data.assign(y=1.0 * is_event))
    np.testing.assert_allclose(
        model.fit(**QUICK).params, by_rows(model, monkeypatch).params, atol=0.05
    )


def test_an_expansion_that_fails_its_check_gives_way_to_the_rows(monkeypatch, checks):
    model = build("binomial")
    monkeypatch.setattr(expansion, "MAX_SCORE_ERROR", 0)
    fit = model.fit(**QUICK)
    assert checks == [False, False]
    assert fit.params.equals(by_rows(model, monkeypatch).params)


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
def test_without_a_root_the_rows_are_searched_at_once(monkeypatch, checks):
    data = simulate("binomial", n=ROWS)
    data["b"] = data["a"] + 0.4 * data["b"]
    model = build("binomial", data)
    # The default rule would first cut the error to what the data can hold.
    fit = model.fit(select="observed", **QUICK)
    assert fit.params.equals(by_rows(model, monkeypatch, select="observed").params)
    assert checks == []


@pytest.mark.parametrize("seed", range(2, 5))
def test_a_root_at_the_empty_model_leaves_the_curves_in_range(seed, checks):
    """The line from the empty model to the root is then too short to measure positions on."""
    rng = np.random.default_rng(seed)
    data = {"y": rng.poisson(1, ROWS), "a": rng.standard_normal(ROWS)}
    data["a"] -= 0.9 * np.polyfit(data["y"], data["a"], 1)[0] * data["y"]
    data["k"] = rng.standard_normal(ROWS)
    model = meboost.from_formula("y ~ .", data, delta={"a": 0.2}, keep="k", family="poisson")
    observed = model.fit(**QUICK).cv.curves["observed"]
    assert checks == [True]
    assert np.ptp(observed) < 0.01 * observed.iloc[0]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_pass_over_the_rows(monkeypatch, n_jobs):
    monkeypatch.setattr(search, "_CELLS_FOR_THREADS", 0)
    model = build("poisson")
    blocks = []
    heard = threading.Event()

    def interrupt(*_):
        if not heard.is_set():
            heard.set()
            raise KeyboardInterrupt

    def counted(*arguments):
        blocks.append(1)
        if len(blocks) >= 5:
            # A thread that is about to wait for a lock can miss a signal, so it is sent again.
            while not heard.wait(0.01):
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.002)
        return shifted(*arguments)

    shifted = _RowTerms.shifted
    monkeypatch.setattr(_RowTerms, "shifted", counted)
    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        with pytest.raises(KeyboardInterrupt):
            model.fit(n_jobs=n_jobs, progress=False)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert len(blocks) < 100  # of 200 in each pass
