"""The simulators give what they describe."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from meboost_sm.datasets import SCENARIOS, simulate_box_lunch, simulate_scenario


def test_box_lunch():
    study = simulate_box_lunch()
    assert study.data.shape == (219, 100)
    assert len(study.delta) == (study.data != study.true_data).any().sum() == 16
    assert "simulated" in repr(study)
    assert study.data.equals(simulate_box_lunch().data)

    large = simulate_box_lunch(n=20_000)
    np.testing.assert_allclose(
        (large.data - large.true_data).var()[study.delta.index], study.delta, 0.05
    )
    effects = large.params[large.params != 0]
    x = sm.add_constant(large.true_data[effects.index[1:]])
    glm = sm.GLM(large.data["binges"], x, sm.families.Poisson()).fit()
    np.testing.assert_allclose(glm.params, effects, rtol=0.05)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_scenarios(scenario):
    study = simulate_scenario(scenario, n=40_000, p=20)
    true, error = study.true_data.to_numpy(), (study.data - study.true_data).to_numpy()[:, 1:]
    blocks = np.kron(np.eye(2), 0.3 + 0.7 * np.eye(10))
    variances = {2: np.tile(0.3375 + 0.075 * np.arange(1, 11), 2), 5: np.tile([0, 0.75], 10)}
    sd = np.sqrt(variances.get(2 if scenario == 4 else scenario, np.full(20, 0.75)))
    covariance = np.outer(sd, sd) * (blocks if scenario in (3, 4, 8) else np.eye(20))
    np.testing.assert_allclose(np.cov(true[:, 1:].T), blocks, atol=0.03)
    np.testing.assert_allclose(error.T @ error / 40_000, covariance, atol=0.04)
    assert (true[:, 0] - true[:, 1:] @ study.params.iloc[1:]).std() == pytest.approx(1.5, abs=0.03)
    assert stats.kurtosis(error[:, 1]) == pytest.approx(
        {9: -1.2, 10: 6}.get(scenario, 0), abs=0.1, rel=0.2
    )
    stated = covariance if scenario in (3, 4) else sd**2 * {6: 2, 7: 0.5}.get(scenario, 1)
    np.testing.assert_allclose(study.delta, stated)
