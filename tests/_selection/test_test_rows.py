"""The losses that `sensitivity` reports for test rows."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import FAMILIES, model, simulate
from statsmodels.duration.hazard_regression import PHReg

import meboost_sm as meboost


def split(family="gaussian"):
    data = simulate(family, n=300)
    return data[:200], data[200:]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_losses_are_those_of_statsmodels(family):
    training, test = split(family)
    fitted = model(training, family=family)
    found = fitted.sensitivity([1], test=test, tau=[0.6, 0.9], n_jobs=1)
    for tau in (0.6, 0.9):
        means = fitted.fit(tau=tau).predict(test)
        deviance = fitted.family.deviance(test["y"], means) / len(test)
        assert found.test_deviance[1, tau] == pytest.approx(deviance)
        assert found.test_squared_error[1, tau] == pytest.approx(np.mean((test["y"] - means) ** 2))


def test_weights_exposures_and_gaps():
    training, test = (
        part.assign(w=1 + part.index % 3, time=1 + part.index % 2) for part in split("poisson")
    )
    test.loc[200, "y"] = test.loc[201, "a"] = test.loc[202, "w"] = np.nan
    fitted = model(training, family="poisson", weights="w", exposure="time")
    found = fitted.sensitivity([1], test=test, n_jobs=1)
    used = test.dropna()
    deviance = FAMILIES["poisson"].deviance(used["y"], fitted.fit().predict(used), used["w"])
    assert found.test_deviance[1] == pytest.approx(deviance / used["w"].sum())

    file = io.BytesIO()
    found.save(file, remove_data=True)
    file.seek(0)
    summary = str(meboost.load(file).summary())
    assert "Test deviance" in summary
    assert summary.split("Test rows:")[1].split()[0] == "97"


def test_a_computed_response():
    training, test = split("gamma")
    computed = model(training, "np.log(y) ~ .").sensitivity([1], test=test, n_jobs=1)
    training, test = (part.assign(y=np.log(part["y"])) for part in (training, test))
    plain = model(training).sensitivity([1], test=test, n_jobs=1)
    pd.testing.assert_series_equal(computed.test_deviance, plain.test_deviance)


def test_a_cox_deviance_follows_the_partial_likelihood():
    training, test = (part.assign(event=part.index % 4 > 0) for part in split("gamma"))
    fitted = meboost.from_formula("y ~ .", training, family="cox", status="event", delta={"a": 0.3})
    found = fitted.sensitivity([0, 1], test=test, n_jobs=1)
    cox = PHReg(test["y"], test[found.params.index], test["event"])
    gain = cox.loglike(found.params[1].to_numpy()) - cox.loglike(found.params[0].to_numpy())
    assert found.test_deviance[0] - found.test_deviance[1] == pytest.approx(2 * gain / len(test))


def test_refusals():
    training, test = split()
    with pytest.raises(AttributeError, match=r"sensitivity\(test=frame\)"):
        _ = model(training).sensitivity([1], n_jobs=1).test_deviance
    with pytest.raises(ValueError, match="'y' cannot be read from test"):
        model(training).sensitivity(test=test.drop(columns="y"))
    with pytest.raises(ValueError, match="'weights' as values"):
        model(training, weights=np.ones(200)).sensitivity(test=test)
    for response in ("standardize(y)", "I(y - y.mean())"):
        with pytest.raises(ValueError, match="depends on the other rows"):
            model(training, f"{response} ~ .").sensitivity(test=test)
    with pytest.raises(ValueError, match="deconvolved terms"):
        model(training, "y ~ rcs(a, 3) + b").sensitivity(test=test)

    training = training.assign(y=np.where(training["y"] > 1, "yes", "no"))
    test = test.assign(y=pd.Categorical(np.where(test["y"] > 1, "yes", "no"), ["yes", "no"]))
    with pytest.raises(ValueError, match="Code the response alike"):
        model(training, family="binomial").sensitivity(test=test)
