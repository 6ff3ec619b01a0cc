"""A study for each limit of the path, in which the result is wrong without it.

Those for ties, zero scores, constant columns and the default length are in `test_path`.
"""

import numpy as np
import pandas as pd
import pytest
from helpers import model, simulate

import meboost_sm as meboost
from meboost_sm.exceptions import EstimationError


def test_kept_terms_that_reproduce_the_response_leave_nothing_to_select(data):
    data["y"] = 1 + 0.3 * data.c + 0.7 * data.d
    with pytest.raises(EstimationError, match="reproduce the response exactly"):
        model(data, keep=["c", "d"]).fit_path()


def test_a_path_that_circles_in_more_than_two_steps_ends_at_its_first_return():
    study = meboost.datasets.simulate_scenario(n=200, p=20, seed=2)
    path = model(study.data, delta=0.1).fit_path(tau=0.8)
    states = path.params.drop(columns="Intercept")
    first, *returns = states.index[states.duplicated(keep=False)]
    assert returns == [path.n_steps]
    assert path.n_steps - first > 2
    assert path.stop_reason == "repeated"


def test_a_path_ends_where_its_kept_terms_lose_their_root():
    """Broyden's method must give up there, and every step before it must be solved."""
    delta = {"a": 0.75, "b": 0.5}
    overstated = model(simulate("poisson", n=100), family="poisson", keep="a", delta=delta)
    path = overstated.fit_path(tau=1)
    assert path.stop_reason == "no_root"
    intercept_score, kept_score, *_ = overstated.score(path.params.iloc[-1])
    np.testing.assert_allclose([intercept_score, kept_score], 0, atol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_a_rare_outcome_does_not_coarsen_the_step(family):
    """Its residuals are a hundred times its mean, yet its effects are of ordinary size."""
    cells = pd.DataFrame({"exposed": [0, 0, 1, 1], "y": [0, 1, 0, 1]})
    people = [10**7, 1000, 10**7, 1300]
    path = model(cells, family=family, delta=0, freq_weights=people).fit_path()
    assert path.params["exposed"].iloc[-1] == pytest.approx(np.log(1.3), abs=0.03)
