"""The scikit-learn estimators."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import DELTA, simulate
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import meboost_sm as meboost
from meboost_sm.estimators import MEBoostClassifier, MEBoostRegressor

QUICK = {"tau": 0.6, "cv": 3}


def split(family="gaussian", n=400):
    data = simulate(family, n)
    return data.drop(columns="y"), data.y


@pytest.mark.filterwarnings("ignore::meboost_sm.exceptions.MEBoostWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [MEBoostRegressor, MEBoostClassifier])
def test_scikit_learns_own_checks(kind):
    check_estimator(kind(**QUICK))


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
def test_an_estimator_is_the_models_fit(family):
    X, y = split(family)
    fit = meboost.from_formula("y ~ .", X.assign(y=y), family=family, delta=DELTA).fit(**QUICK)
    if family == "binomial":
        estimator = MEBoostClassifier(delta=DELTA, **QUICK).fit(X, np.where(y, "yes", "no"))
        predicted = estimator.predict_proba(X)[:, 1]
        assert list(estimator.predict(X) == "yes") == list(predicted > 0.5)
    else:
        estimator = MEBoostRegressor(family=family, delta=DELTA, **QUICK).fit(X, y)
        predicted = estimator.predict(X)
    np.testing.assert_allclose(np.append(estimator.intercept_, estimator.coef_), fit.params)
    np.testing.assert_allclose(predicted, fit.predict())
    assert list(estimator.results_.selected) == list(fit.selected)


def test_error_may_be_stated_by_name_or_position_whatever_the_order_of_the_columns():
    X, y = split()
    expected = MEBoostRegressor(delta=DELTA, keep="e", **QUICK).fit(X, y).coef_
    assert expected[4] != 0
    backward = MEBoostRegressor(delta=DELTA, keep=["e"], **QUICK).fit(X.iloc[:, ::-1], y)
    np.testing.assert_allclose(backward.coef_[::-1], expected)
    for delta in ({0: 0.3, 1: 0.2}, [0.3, 0.2, 0, 0, 0], np.diag([0.3, 0.2, 0, 0, 0])):
        estimator = MEBoostRegressor(delta=delta, keep=4, **QUICK).fit(X.to_numpy(), y)
        np.testing.assert_allclose(estimator.coef_, expected)


def test_integer_labels_and_masks_mean_their_own_columns():
    X, y = split()
    expected = MEBoostRegressor(delta=DELTA, keep="e", **QUICK).fit(X, y).coef_
    X = X.set_axis([1, 2, 3, 4, 5], axis=1)
    matrix = pd.DataFrame(np.diag([0.3, 0.2]), [1, 2], [1, 2])
    for delta, keep in [({1: 0.3, 2: 0.2}, 5), (matrix, X.columns == 5)]:
        estimator = MEBoostRegressor(delta=delta, keep=keep, **QUICK).fit(X, y)
        np.testing.assert_allclose(estimator.coef_, expected)
    with pytest.raises(ValueError, match="labelled 1, 2, 3"):
        MEBoostRegressor(delta={0: 0.3, 1: 0.2}).fit(X, y)


def test_positions_are_refused_where_a_selector_changes_them():
    X, y = split()
    for options in ({"delta": {1: 0.2}}, {"keep": 0}):
        estimator = MEBoostRegressor(**options, **QUICK)
        with pytest.raises(ValueError, match="RFE changes the positions.*SelectFromModel"):
            RFE(estimator).fit(X, y)
        SelectFromModel(estimator).fit(X, y)
    selector = RFE(MEBoostRegressor(reliability=0.9, **QUICK), n_features_to_select=3, step=2)
    assert list(selector.fit(X, y).get_feature_names_out()) == ["a", "b", "c"]


def test_a_reliability_survives_a_scaler():
    X, y = split()
    expected = MEBoostRegressor(reliability={"a": 0.7}, **QUICK).fit(X, y).predict(X)
    for reliability, output in [({"a": 0.7}, "pandas"), ([0.7, 1, 1, 1, 1], "default")]:
        steps = make_pipeline(StandardScaler(), MEBoostRegressor(reliability=reliability, **QUICK))
        steps.set_output(transform=output)
        np.testing.assert_allclose(steps.fit(X, y).predict(X), expected)


def test_searching_scoring_and_selecting():
    X, y = split(n=3000)
    estimator = MEBoostRegressor(delta=DELTA, **QUICK)
    search = GridSearchCV(estimator, {"covariates": ["true", "measured"]}, cv=3).fit(X, y)
    assert search.best_params_ == {"covariates": "measured"}
    selector = SelectFromModel(estimator, threshold=0.1).fit(X, y)
    assert list(selector.get_feature_names_out()) == ["a", "b", "c"]
    classifier = MEBoostClassifier(delta=DELTA, **QUICK)
    assert (
        cross_val_score(classifier, *split("binomial", 900), cv=3, scoring="roc_auc").min() > 0.55
    )


@pytest.mark.parametrize(
    ("options", "as_array", "message"),
    [
        ({"delta": {"aa": 0.3}}, False, "'aa'.*Did you mean 'a'"),
        ({"delta": {"x1": 0.3}}, True, "no column names.*set_output"),
        ({"reliability": {5: 0.7}}, True, "from 0 to 4"),
        ({"reliability": [0.7]}, True, "each of the 5 columns"),
        ({"delta": [0, 0.3, 0, 0, 0, 0]}, False, "each of the 5 columns.*got 6"),
        ({"delta": np.eye(6)}, True, "each of the 5 columns.*got 6"),
        ({"delta": [True, False, False, False, False]}, True, "got True and False"),
        ({"keep": [True, False]}, True, "Give names or positions"),
        ({"family": "cox"}, False, "from_formula"),
        ({"covariates": "noisy"}, False, "'true', 'measured'"),
    ],
)
def test_faulty_options_are_refused(options, as_array, message):
    X, y = split()
    with pytest.raises(ValueError, match=message):
        MEBoostRegressor(**options).fit(X.to_numpy() if as_array else X, y)


def test_only_the_estimators_need_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; import meboost_sm; print('ready'); "
    code += "import meboost_sm.estimators"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "ready"
    assert "pip install scikit-learn" in done.stderr
