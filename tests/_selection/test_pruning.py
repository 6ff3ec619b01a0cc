"""The second round of boosting."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import FAMILIES, TRUTH, assert_same, model, simulate

import meboost_sm as meboost
from meboost_sm._selection import expansion, search


def with_noise(data, count=20, seed=1):
    noise = np.random.default_rng(seed).standard_normal((len(data), count))
    return data.join(pd.DataFrame(noise).add_prefix("noise"))


def reloaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    file.seek(0)
    return meboost.load(file)


@pytest.fixture(scope="module")
def first():
    return model(with_noise(simulate(n=300))).fit()


@pytest.mark.parametrize("family", [*FAMILIES, "cox"])
def test_pruning_drops_noise_and_keeps_the_strong_effect(family):
    if family == "cox":
        data = with_noise(simulate("gamma", n=500)).assign(event=np.arange(500) % 4 > 0)
        fit = meboost.from_formula("y ~ .", data, family="cox", status="event", delta={"a": 0.3})
    else:
        fit = model(with_noise(simulate(family, n=500)), family=family)
    fit = fit.fit(tau=0.2)  # which lets in noise
    pruned = fit.prune()
    assert type(pruned) is type(fit)
    assert {"a"} <= set(pruned.selected) < set(fit.selected)
    # A Gamma time falls as the hazard rises, and its effects are on another scale.
    if family != "cox":
        assert pruned.params["a"] == pytest.approx(TRUTH["a"], abs=0.25)
    assert pruned.cv.folds.equals(fit.cv.folds)


def test_pruning_sharpens_the_list_of_box_lunch():
    scores = []
    for seed in range(6):
        study = meboost.datasets.simulate_box_lunch(seed=seed)
        effects = set(study.params.index[study.params != 0]) - {"Intercept"}
        fit = model(study.data, "binges ~ .", "poisson", delta=study.delta).fit()
        lists = [set(fit.selected), set(fit.prune().selected)]
        scores.append([2 * len(found & effects) / (len(found) + len(effects)) for found in lists])
    before, after = np.mean(scores, axis=0)
    assert after > before + 0.15


def test_no_fold_learns_its_weights_from_its_held_out_rows():
    # On pure noise an honest held-out deviance cannot be far below the empty model's.
    gains = []
    for seed in range(5):
        noise = pd.DataFrame(np.random.default_rng(seed).standard_normal((60, 200)))
        data = with_noise(simulate(n=60, seed=seed, error={}), 0).join(noise.add_prefix("x"))
        data["y"] = data["a"] + np.random.default_rng([seed, 1]).standard_normal(60)
        fit = model(data, delta=0).fit(select="observed", tau=1.0)
        gains.append(fit.prune().cv.loss / np.mean((data["y"] - data["a"]) ** 2))
    assert np.mean(gains) > 0.95


def test_the_second_path_is_twin_boosting(first):
    data = with_noise(simulate(n=300))
    covariates = data.drop(columns="y")
    sd = covariates.std(ddof=0)
    z = ((covariates - covariates.mean()) / sd).to_numpy()
    error = np.diag(pd.Series({"a": 0.3, "b": 0.2}).reindex(sd.index, fill_value=0) / sd**2)
    weights = (first.params[sd.index] * sd).abs().to_numpy()
    weights = weights / weights.max()

    def score(weighted):
        beta = weights * weighted
        return weights * (z.T @ (data["y"] - z @ beta) / len(z) + error @ beta)

    path = first.prune().path
    plain = meboost.boost_path(score, len(sd), tau=path.tau, step=path.step, n_steps=100)
    np.testing.assert_allclose(path.params.iloc[:101, 1:] * sd, plain * weights, atol=1e-10)
    drawn = [line.get_ydata() for line in path.plot().axes[0].lines]
    for name in ("a", "c"):
        expected = path.params[name] * sd[name]
        assert any(len(line) == len(expected) and np.allclose(line, expected) for line in drawn)


def test_units_do_not_matter(first):
    data = with_noise(simulate(n=300))
    rescaled = model(data.assign(c=1000 * data["c"])).fit().prune().params
    rescaled["c"] *= 1000
    assert_same(rescaled, first.prune())


def test_kept_terms_stay():
    pruned = model(with_noise(simulate(n=300)), keep=["noise0", "b"]).fit().prune()
    assert {"noise0", "b"} <= set(pruned.selected)
    assert pruned.params["noise0"] != 0


def test_an_empty_model_stays_empty():
    # The covariate is orthogonal to the response.
    data = pd.DataFrame({"y": np.tile([0, 0, 1, 1], 25), "x": np.tile([0, 1, 0, 1], 25)})
    fit = model(data, delta=0).fit()
    assert fit.selected == fit.prune().selected == []


def test_frequency_weights_are_repeated_rows():
    data = with_noise(simulate(n=100)).assign(count=np.arange(100) % 3 + 1)
    repeated = data.loc[data.index.repeat(data["count"])].reset_index(drop=True)
    counted = reloaded(model(data, freq_weights="count").fit())
    assert_same(counted.prune(), model(repeated.drop(columns="count")).fit().prune())


def test_the_expansion_prunes_as_the_rows_do(monkeypatch):
    fit = model(with_noise(simulate("poisson", n=expansion.MIN_ROWS), 5), family="poisson").fit()
    with monkeypatch.context() as patch:
        patch.delattr(search, "prepare_training")  # so that the rows cannot be searched
        expanded = fit.prune()
    monkeypatch.setattr(expansion, "MIN_ROWS", np.inf)
    np.testing.assert_allclose(expanded.params, fit.prune().params, atol=0.02)


def test_saving_before_or_after(first):
    pruned = first.prune()
    assert_same(reloaded(first).prune(), pruned)
    assert "Pruned" in str(reloaded(pruned, remove_data=True).summary())
    assert "Pruned" not in str(first.summary())


def test_debiasing_repeats_the_pruning_at_other_errors(first):
    debiased = first.prune().debias()
    uncorrected = model(with_noise(simulate(n=300)), delta=0).fit(cv=first.cv.folds)
    assert_same(debiased.naive, uncorrected.prune().debias())
    np.testing.assert_allclose(debiased.sensitivity([1]).params.squeeze(), debiased.params)


def test_refusals(first):
    with pytest.raises(ValueError, match="pruned already"):
        first.prune().prune()
    with pytest.raises(ValueError, match="one point of a path"):
        first.path.at(step=5).prune()
    with pytest.raises(ValueError, match="remove_data"):
        reloaded(first, remove_data=True).prune()
    with pytest.raises(ValueError, match="pruned path"):
        first.prune().path.at(step=50).debias().sensitivity()
