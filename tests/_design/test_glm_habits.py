"""What users of smf.glm write."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import DELTA, assert_same, model, simulate
from scipy.special import expit

import meboost_sm as meboost


@pytest.fixture
def herds():
    rng, data = np.random.default_rng(0), simulate(n=150).drop(columns="y")
    trials = rng.integers(1, 9, 150)
    data["sick"] = rng.binomial(trials, expit(0.5 * data.a - 0.4 * data.b))
    return data.assign(well=trials - data.sick)


def one_row_for_each_trial(herds):
    parts = [
        herds.loc[herds.index.repeat(herds[k])].assign(y=k == "sick") for k in ("sick", "well")
    ]
    return pd.concat(parts).drop(columns=["sick", "well"]).rename_axis("herd").reset_index()


def test_successes_and_failures_are_trials_in_one_cluster(herds):
    grouped = model(herds, "sick + well ~ .", "binomial")
    trials = one_row_for_each_trial(herds)
    single = model(trials, family="binomial", groups="herd")
    ours, theirs = grouped.fit_corrected(), single.fit_corrected()
    assert_same(ours, theirs)
    assert_same(ours.bse, theirs.bse * np.sqrt(149 / 150))
    assert_same(grouped.fit(cv=herds.index % 4), single.fit(cv=trials.herd % 4), rtol=1e-6)
    assert ours.fittedvalues.index.equals(herds.index)


def test_other_ways_to_write_them(herds):
    glm = smf.glm("sick + well ~ a + b", herds, family=sm.families.Binomial()).fit()
    assert_same(model(herds, "sick + well ~ a + b", "binomial", delta=0).fit_corrected(), glm)
    herds["n"] = herds.sick + herds.well
    herds["share"] = herds.sick / herds.n
    expected = model(herds, "sick + well ~ a + b", "binomial").fit_corrected()
    for m in (
        model(herds, "sick + I(n - sick) ~ a + b", "binomial"),
        model(herds, "share ~ a + b", "binomial", var_weights="n"),
        model(pd.concat([herds, herds.head(3) * 0]), "sick + well ~ a + b", "binomial"),
        meboost.MEBoost(
            herds[["sick", "well"]].to_numpy(), sm.add_constant(herds[["a", "b"]]), delta=DELTA,
            family="binomial",
        ),
    ):  # fmt: skip
        np.testing.assert_allclose(m.fit_corrected().bse, expected.bse)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(sick / (sick + well)) ~ a", {}, "proportions such as 0.*var_weights"),
        ("I(sick / (sick + well)) ~ a", {"freq_weights": "well"}, "var_weights"),
        ("cbind(sick, well) ~ a", {}, r"'sick \+ well ~"),
        ("sick + I(-well) ~ a", {}, "zero or positive"),
        ("sick + well ~ a", {"family": "poisson"}, "Only family='binomial'"),
        ("sick ~ a", {"family": sm.families.NegativeBinomial(alpha=1)}, "family='poisson'"),
        ("sick + well ~ a", {"weights": "well", "var_weights": "well"}, "give one"),
        ("sick + well ~ a", {"freq_weights": "c"}, r"freq_weights \('c'\) must be zero or"),
    ],
)
def test_what_cannot_work_shows_what_to_write(herds, formula, options, message):
    with pytest.raises(ValueError, match=message):
        meboost.from_formula(formula, herds, **{"delta": 0, "family": "binomial", **options})


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
@pytest.mark.parametrize("options", [{"reliability": {"a": 0.8}}, {"groups": "site"}])
def test_frequency_weights_count_a_row_that_many_times(cov_type, options):
    data = simulate("poisson").assign(times=np.arange(200) % 4, site=np.arange(200) // 5)
    ours, theirs = (
        model(frame, "y ~ a + b + c", "poisson", **options, **extra).fit_corrected(
            cov_type=cov_type
        )
        for frame, extra in [
            (data, {"freq_weights": "times"}),
            (data.loc[data.index.repeat(data.times)], {}),
        ]
    )
    assert_same(ours, theirs)
    assert_same(ours.bse, theirs.bse)
    assert ours.df_resid == theirs.df_resid == 296


def test_frequency_weights_reach_debiased_errors():
    data = simulate(n=1500).assign(times=4)
    m = model(data, freq_weights="times")
    assert_same(m.fit_debiased(cv=3).bse, m.fit_corrected().bse, rtol=0.1)
