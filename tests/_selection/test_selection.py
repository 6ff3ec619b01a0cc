"""Cross-validation against a plain reconstruction, and against known truth."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from helpers import FAMILIES, TRUTH, assert_same, model, respond, simulate
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit

import meboost_sm as meboost
from meboost_sm._selection import scoring
from meboost_sm._selection.rescaling import Profile, QuadraticInFactor, rescale, rescale_quadratic
from meboost_sm.exceptions import DataWarning, PathEndWarning

FOLDS = np.arange(200) % 4


def held_out_points(data, norms, family="gaussian", **options):
    """Yield each fold's test model and coefficients, from separate fits of its training rows."""
    for fold in range(4):
        train = model(data[fold != FOLDS], family=family, **options)
        path = train.fit_path(tau=0.6, step=0.01)
        points = [path.at(l1_norm=min(norm, path.l1_norm.max())).params for norm in norms]
        yield data[fold == FOLDS], np.array(points)


@pytest.mark.parametrize(("keep", "kept_error"), [("c", 0), ("b", {"b": 0.2})])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "wald_inverse"])
def test_curves_are_the_losses_of_separate_fits(family, keep, kept_error):
    data = simulate(family).assign(w=np.linspace(1, 2, 200), o=np.linspace(0, 0.3, 200))
    options = {"weights": "w", "offset": "o", "keep": keep}
    curves = model(data, family=family, **options).fit(tau=0.6, step=0.01, cv=FOLDS).cv.curves
    curves = curves[curves["l1_norm"] < 0.6]
    for column, delta in (("observed", kept_error), ("corrected", {"a": 0.3, "b": 0.2})):
        total = 0
        for test, points in held_out_points(data, curves["l1_norm"], family, **options):
            m = model(test, family=family, delta=delta, weights="w", offset="o")
            total += np.array([2 * m.loss(point) for point in points]) * test["w"].mean()
        np.testing.assert_allclose(curves[column], total / data["w"].sum(), rtol=1e-7)


def test_the_four_rules(data):
    m = model(data)
    fits = {
        rule: m.fit(tau=0.6, step=0.01, cv=FOLDS, select=rule)
        for rule in ("observed", "corrected", "mean_l1", "calibrated")
    }
    for rule in ("observed", "corrected"):
        curves = fits[rule].cv.curves
        assert curves["chosen"][curves[rule].idxmin()]
        assert fits[rule].cv.loss == pytest.approx(curves[rule].min())
        assert_same(fits[rule], fits[rule].path.params.loc[fits[rule].step_number])
    assert fits["observed"].l1_norm < fits["corrected"].l1_norm

    norms, best = fits["mean_l1"].cv.curves["l1_norm"].to_numpy(), []
    for test, points in held_out_points(data, norms):
        best.append(norms[np.argmin([model(test, delta=0).loss(point) for point in points])])
    assert fits["mean_l1"].step_number == fits["mean_l1"].path.at(l1_norm=np.mean(best)).step_number

    fit = fits["calibrated"]
    on_path = fit.path.params.loc[fit.step_number]
    np.testing.assert_allclose(fit.params.iloc[1:], fit.calibration * on_path.iloc[1:])
    assert m.score(fit.params)[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_factor_minimizes_the_corrected_held_out_loss(family):
    data = simulate(family)
    m = model(data, "y ~ . - 1", family)
    curves = m.fit(tau=0.6, step=0.01, cv=FOLDS).cv.curves
    row = curves[curves["calibration"].between(1.1, 1.9)].iloc[0]
    factors = np.linspace(0.5, 2, 301)
    losses = sum(
        np.array([model(test, "y ~ . - 1", family).loss(c * point) for c in factors[::10]])
        for test, (point,) in held_out_points(data, [row["l1_norm"]], family, formula="y ~ . - 1")
    )
    smooth = np.polynomial.Polynomial.fit(factors[::10], losses, 8)(factors)
    assert row["calibration"] == pytest.approx(factors[smooth.argmin()], abs=0.005)
    assert row["calibrated"] == pytest.approx(2 * smooth.min() / 200, rel=1e-4)


def test_both_calibrations_stop_at_the_first_minimum_or_zero():
    # Least at 1.2; least below 0.5; falling past 2; zero at 1 before its least; concave.
    polynomials = np.array([[2, -2.4, 1], [1, 0, 1], [9, -6, 1], [2, -3, 1], [2.25, 0, -1]]).T

    def profile(c, which):
        constant, linear, square = polynomials[:, which]
        return Profile(-linear - 2 * c * square, constant + c * linear + c * c * square)

    for factors, stopped in (
        rescale(profile, 5),
        rescale_quadratic(QuadraticInFactor(*polynomials)),
    ):
        np.testing.assert_allclose(factors, [1.2, 0.5, 2, 1, 1.5], atol=1e-3)
        assert stopped.tolist() == [False, False, False, True, True]


def test_block_grams_score_as_rows_do(monkeypatch):
    data = simulate(n=6000).assign(w=np.linspace(1, 2, 6000))
    by_gram = model(data, weights="w", keep="b").fit()
    replaced = []

    def from_residuals(sample, blocks, empty_models, products):
        replaced.append(products)
        return scoring.ResidualScorer(sample, blocks, empty_models)

    monkeypatch.setattr(scoring, "GramScorer", from_residuals)
    pd.testing.assert_frame_equal(
        model(data, weights="w", keep="b").fit().cv.curves, by_gram.cv.curves
    )
    assert replaced


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_scoring_only_the_moved_columns_changes_nothing(family, monkeypatch):
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((60, 300))).add_prefix("z")
    m = model(noise.join(simulate(family, n=60)), family=family, keep="b")
    on_moved = m.fit(tau=[0.7, 1], cv=3).cv.curves
    monkeypatch.setattr("meboost_sm._selection.paths._MANY_COLUMNS", np.inf)
    pd.testing.assert_frame_equal(m.fit(tau=[0.7, 1], cv=3).cv.curves, on_moved, rtol=1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_default_fit_undoes_the_attenuation(family):
    data = simulate(family, n=8000, error={"a": 0.6, "b": 0.6})
    errors = [
        ((model(data, family=family, delta=delta).fit().params - TRUTH) ** 2).sum()
        for delta in ({"a": 0.6, "b": 0.6}, 0)
    ]
    assert errors[0] < errors[1] / 4


def test_the_default_fit_beats_the_paper_in_its_first_scenario():
    table = meboost.study.table1(
        n_datasets=60, scenarios=[1], methods=["meboost"], protocols=["cv"], seed=5, n_jobs=1
    )
    assert table["mse"].item() < 4.86


@pytest.mark.parametrize("family", ["gaussian", "poisson", "wald", "binomial"])
def test_pure_noise_mostly_gives_the_empty_model(family):
    empty = []
    for seed in range(15):
        data = simulate(family, n=120, seed=seed)
        data["y"] = data["y"].to_numpy()[::-1]
        fit = model(data, family=family).fit()
        empty += [fit] * (not fit.selected)
    assert len(empty) >= 10
    fit = empty[0]
    assert fit.calibration == 1
    assert "No term was selected" in str(fit.summary())
    for covariates in ("true", "measured"):
        np.testing.assert_allclose(fit.predict(data, covariates=covariates), fit.model.endog.mean())
    assert list(fit.refit().params.index) == ["Intercept"]


@pytest.mark.parametrize("select", ["calibrated", "observed", "corrected", "mean_l1"])
def test_one_se_goes_back_along_the_path(data, select):
    best, simpler = (model(data).fit(select=select, one_se=flag) for flag in (False, True))
    assert simpler.tau == best.tau
    assert 0 < simpler.l1_norm < best.l1_norm


def test_folds_by_count_labels_and_splitter(data):
    m = model(data)
    by_splitter = m.fit(cv=KFold(4))
    assert by_splitter.cv.folds.tolist() == np.repeat(range(4), 50).tolist()
    assert_same(by_splitter, m.fit(cv=np.repeat(list("pqrs"), 50)))
    assert_same(by_splitter, m.fit(cv=by_splitter.cv.folds.sample(frac=1, random_state=0)))
    assert m.fit(cv=7).cv.folds.value_counts().between(28, 29).all()
    assert m.fit(seed=1).cv.folds.tolist() != m.fit(seed=2).cv.folds.tolist()
    assert model(data.iloc[:25], delta=0).fit(cv=25).cv.n_folds == 25


def test_fold_labels_lose_the_same_rows_as_the_data(data):
    data.loc[[3, 50], "a"] = np.nan
    complete = data["a"].notna()
    fit = model(data).fit(cv=FOLDS)
    assert_same(fit, model(data[complete]).fit(cv=FOLDS[complete]))
    assert_same(fit, model(data).fit(cv=fit.cv.folds))


@pytest.mark.parametrize("cv", [5, GroupKFold(5)])
def test_a_group_stays_in_one_fold(data, cv):
    data["site"] = [f"s{k % 23}" for k in range(200)]
    folds = model(data, groups="site").fit(cv=cv).cv.folds
    assert folds.groupby(data["site"]).nunique().eq(1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "at least 2"),
        ({"cv": 201}, "only 200"),
        ({"cv": np.zeros(200)}, "same fold"),
        ({"cv": np.arange(7)}, r"200 rows.*\(7,\)"),
        ({"cv": ShuffleSplit(3, random_state=0)}, "exactly once"),
        ({"cv": "fold"}, "number of folds"),
        ({"cv": 2.5}, "number of folds"),
        ({"tau": 1.5}, r"\[0, 1\]"),
        ({"tau": [0.5, np.nan]}, "tau"),
        ({"tau": []}, "empty"),
        ({"step": 0}, "above 0"),
        ({"n_steps": 0}, "at least 1"),
        ({"n_steps": 10**9}, "limit"),
        ({"select": "best"}, "'calibrated'"),
        ({"standardize": "no"}, "True or False"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"seed": -1}, "seed"),
        ({"folds": 5}, "folds"),
    ],
)
def test_bad_options_are_refused(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model(data).fit(**options)


def test_folds_that_cannot_be_used(data):
    grouped = model(data, groups=np.arange(200) // 50)
    with pytest.raises(ValueError, match="only 4"):
        grouped.fit()
    with pytest.raises(ValueError, match="different folds"):
        grouped.fit(cv=FOLDS)
    with pytest.raises(ValueError, match="constant response"):
        model(data.assign(y=np.arange(200) == 7), family="binomial").fit()
    with pytest.raises(ValueError, match="'corrected' is not supported for the Binomial"):
        model(simulate("binomial"), family="binomial").fit(select="corrected")


@pytest.mark.parametrize("select", ["calibrated", "observed", "mean_l1"])
def test_a_choice_at_the_last_step_warns(data, select):
    with pytest.warns(PathEndWarning, match="Raise n_steps"):
        assert model(data).fit(n_steps=5, select=select).path.n_steps == 5


def test_a_runaway_choice_warns():
    study = meboost.datasets.simulate_scenario(6, n=200)
    with pytest.warns(PathEndWarning, match="running away"):
        meboost.from_formula("y ~ .", study.data, delta=1.2).fit(select="corrected")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("keep", [None, ["single", "one", "twin", "c"]])
def test_constant_and_duplicate_columns(family, keep):
    data, single = simulate(family, n=800), np.arange(800) < 2
    data = data.assign(one=0.1, zero=0.0, twin=data["c"], single=single.astype(float))
    if family == "binomial":
        data.loc[single, "y"] = [0.0, 1.0]
    elif family == "poisson":
        data.loc[single, "y"] = [0.0, 2.0]
    with pytest.warns(DataWarning, match="'c', 'twin' are collinear") if keep else nullcontext():
        fit = model(data, family=family, keep=keep).fit(cv=np.arange(800) % 7)
    assert fit.params["one"] == fit.params["zero"] == 0
    assert fit.params["twin"] == pytest.approx(fit.params["c"] if keep else 0)
    assert fit.params["a"] > 0.1


@pytest.mark.parametrize(("keep", "n"), [("x", 4000), (None, 40_000)])
@pytest.mark.parametrize("family", ["gaussian", "poisson", "wald", "binomial"])
def test_a_confounder_that_the_error_hides_is_found(family, keep, n):
    rng = np.random.default_rng(1)
    x, z = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], n).T
    y = respond(family, 0.6 * x - 0.3 * z, rng)
    data = pd.DataFrame({"y": y, "x": x + rng.normal(0, 0.8, n), "z": z})
    m = model(data, family=family, delta={"x": 0.64}, keep=keep)
    assert abs(m.fit_corrected().naive_params["z"]) < 0.13
    np.testing.assert_allclose(m.fit().params[["x", "z"]], [0.6, -0.3], atol=0.12)


def test_dummies_in_place_of_the_intercept(data):
    data = data.assign(g=list("uv") * 100, y=data["y"] + 500, c=data["c"] + 50)
    expected = model(data, keep="g").fit()
    assert_same(model(data, "y ~ 0 + .").fit().fittedvalues, expected.fittedvalues)
    dummies = pd.get_dummies(data.drop(columns="y"))
    arrays = meboost.MEBoost(data["y"], dummies, delta={"a": 0.3, "b": 0.2}).fit()
    assert_same(arrays.fittedvalues, expected.fittedvalues)


def test_a_dominant_covariate_does_not_hide_the_others():
    data = simulate(n=4000)
    fit = model(data.assign(y=data["y"] + 100 * data["e"])).fit()
    np.testing.assert_allclose(fit.params[list("abc")], TRUTH[:3], atol=0.05)
    extreme = data.assign(y=data["y"] + 1e4 * data["e"])
    with pytest.warns(PathEndWarning, match="too coarse.*keep"):
        model(extreme).fit()
    np.testing.assert_allclose(
        model(extreme, keep="e").fit().params[list("abc")], TRUTH[:3], atol=0.05
    )


def test_huge_counts_and_large_effects():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    data = pd.DataFrame(x, columns=list("abc")).assign(y=rng.poisson(1e6 * np.exp(2.5 * x[:, 0])))
    data["a"] += rng.normal(0, 0.05, 400)
    fit = model(data, family="poisson", delta={"a": 0.0025}).fit()
    assert fit.params["a"] == pytest.approx(2.5, abs=0.15)
    assert fit.params["Intercept"] == pytest.approx(np.log(1e6), abs=0.3)


def test_small_effects_on_a_log_link_are_resolved():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    data["y"] = rng.gamma(1e6, 170 * np.exp(0.002 * data["a"]) / 1e6)
    assert model(data, family="gamma", delta=0).fit().params["a"] == pytest.approx(0.002, rel=0.1)


def test_out_of_fold_line_for_measured_covariates():
    train, test = (simulate(n=4000, seed=seed, error={"a": 1.0, "b": 1.0}) for seed in (1, 2))
    fit = model(train, delta={"a": 1.0, "b": 1.0}).fit()
    errors = {c: np.var(test["y"] - fit.predict(test, covariates=c)) for c in ("true", "measured")}
    assert errors["measured"] < 0.85 * errors["true"]
    slope = np.polyfit(fit.predict(test, covariates="measured"), test["y"], 1)[0]
    assert slope == pytest.approx(1, abs=0.06)
