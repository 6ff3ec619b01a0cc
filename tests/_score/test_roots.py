"""Newton's method on small, hard data. Each case fails without the guard that it names."""

import numpy as np
import pandas as pd
import pytest

import meboost_sm as meboost
from meboost_sm._inference.root import corrected_estimate
from meboost_sm._score import Outcome, equations, find_family, naive_estimate, roots
from meboost_sm.exceptions import NoRootError, SeparationError

pytestmark = pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")


def hard_model(family, seed, slope, error=0.25, wild=None):
    """40 rows with a strong effect, a heavy-tailed covariate and a sparse level."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(40)
    data = pd.DataFrame({"w": x + rng.normal(0, 0.5, 40), "z": rng.standard_t(2, 40)})
    data["sparse"] = 1.0 * (data.index < 4)
    eta = slope * x
    draw = {
        "binomial": lambda: 1.0 * (eta + rng.logistic(size=40) > 0),
        "poisson": lambda: rng.poisson(np.exp(eta)),
        "gamma": lambda: rng.gamma(1, np.exp(eta)),
        "wald": lambda: rng.wald(np.exp(eta), 1),
        "cox": lambda: rng.exponential(np.exp(-eta)),
    }
    data["y"] = draw[family]()
    if wild is not None:
        data["z"] = wild(data)
    options = {"status": 1} if family == "cox" else {}
    return meboost.from_formula("y ~ .", data, delta={"w": error}, family=family, **options)


def solve(fitted):
    """Return the centered problem and its corrected root."""
    problem = fitted._problem.centered()
    naive = naive_estimate(problem, fitted.exog_names)
    return problem, corrected_estimate(problem, naive, fitted.exog_names, problem).beta


@pytest.mark.parametrize(
    ("guard", "arguments"),
    [
        ("Fisher's information", ("wald", 0, 0.5, 0.01)),
        ("step halving", ("gamma", 1, 5, 0.01)),
        ("a rise in deviance by rounding", ("gamma", 3, 2)),
        ("small increments of the error", ("gamma", 0, 2)),
    ],
)
def test_the_root_is_found(guard, arguments):
    problem, beta = solve(hard_model(*arguments))
    np.testing.assert_allclose(equations.score(problem, beta), 0, atol=1e-7)


def test_an_exact_fit_converges_although_its_residuals_are_only_rounding():
    data = pd.DataFrame({"w": np.linspace(0, 1, 30)})
    data["y"] = np.exp(0.3 + 0.7 * data.w)
    _, beta = solve(meboost.from_formula("y ~ w", data, delta=0, family="gamma"))
    assert beta[1] == pytest.approx(0.7)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_score_that_has_only_faded_is_no_root(seed):
    # Far out, the conditional score is below any tolerance: near 12, with a standard error of 0.1.
    rng = np.random.default_rng(seed)
    x = rng.standard_normal(100)
    data = pd.DataFrame({"w": x + rng.normal(0, 0.5, 100), "z": rng.standard_normal(100)})
    data["y"] = 1 * (2 * x + rng.logistic(size=100) > 0)
    with pytest.raises(NoRootError, match="too large for these data"):
        solve(meboost.from_formula("y ~ .", data, delta={"w": 0.55}, family="binomial"))


def test_an_attempt_ends_at_the_first_step_that_does_not_shrink_the_score(monkeypatch):
    problem = hard_model("binomial", 0, 2, 0.55)._problem.centered()
    calls = []
    monkeypatch.setattr(equations, "score", lambda *_: calls.append(1) or np.ones(4))
    assert roots._nearby_root(problem, np.zeros(4), np.arange(4)) is None
    assert len(calls) == 2


def test_only_the_separating_column_is_named():
    with pytest.raises(SeparationError, match="separated: 'z' predict"):
        solve(hard_model("binomial", 0, 1, wild=lambda data: data.y))


def test_separation_is_named_where_the_fit_overflows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.exponential(size=300), "w": rng.standard_normal(300)})
    fitted = meboost.from_formula("y ~ .", data.assign(z=data.y), delta=0, family="cox", status=1)
    with pytest.raises(SeparationError, match="separated: 'z' predict"):
        solve(fitted)


def test_separation_needs_lost_information_and_is_found_when_none_is_left():
    problem = hard_model("binomial", 0, 1, 0, wild=lambda data: data.y)._problem.centered()
    every = np.arange(4)
    assert not len(roots.separated_columns(problem, np.zeros(4), every))
    assert 2 in roots.separated_columns(problem, np.array([0, 0, 1e4, 0]), every)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_column_that_separates_only_the_first_rows_is_cleared(family):
    y = 1.0 * (np.arange(1000) % 2)
    columns = np.array([y, np.append(y[:-2], [1.5, 0])])
    assert list(find_family(family).separates(Outcome(y, np.ones(1000)), columns)) == [True, False]


def test_the_binomial_intercept_is_found_from_afar():
    eta = np.repeat([-30.0, 30.0], 20)
    outcome = Outcome(1.0 * (np.arange(40) >= 30), np.ones(40))
    family = find_family("binomial")
    shift = family.intercept_shift(outcome, eta, 0.0)
    assert family.mean(eta + shift).sum() == pytest.approx(10)


def test_the_binomial_held_out_deviance_is_finite_at_any_error():
    outcome = Outcome(np.array([0.0, 1.0]), np.ones(2))
    assert np.isfinite(find_family("binomial").held_out_deviance(outcome, np.zeros(2), 10.0)).all()
