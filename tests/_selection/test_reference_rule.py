"""The default rule against a plain version of method/selection.md, "Choosing a model".

The family is Gaussian or Poisson, with an intercept and a diagonal Delta. Norms count steps.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import model, simulate
from scipy.optimize import brentq
from scipy.special import xlogy

STEP = 0.02


def evaluate(poisson, y, eta, q, solve_intercept=True):
    """Return the intercept, r and c of the score r w + c Delta beta, and each row's deviance."""
    if poisson:
        alpha = solve_intercept * np.log(y.sum() / np.exp(eta - q / 2).sum())
        mean = np.exp(alpha + eta - q / 2)
        deviance = 2 * (mean - y * (alpha + eta) + xlogy(y, y) - y)
        return SimpleNamespace(alpha=alpha, r=y - mean, c=mean, deviance=deviance)
    alpha = solve_intercept * np.mean(y - eta)
    r = y - alpha - eta
    return SimpleNamespace(alpha=alpha, r=r, c=np.ones(len(y)), deviance=r**2 - q)


def path(poisson, w, y, delta, tau, norms):
    """Step 2: the intercept and slopes at the first step that reaches each norm, or the last."""
    counts = np.zeros(len(delta))
    states = []
    points = []
    while not states or np.abs(states[-1]).sum() < max(norms):
        beta = STEP * counts / w.std(axis=0)
        at = evaluate(poisson, y, w @ beta, beta**2 @ delta)
        points.append(np.r_[at.alpha, beta])
        states.append(tuple(counts))
        if states[-1] in states[:-1]:
            break
        score = (at.r @ w + at.c.sum() * delta * beta) / w.std(axis=0)
        counts += np.sign(score) * (np.abs(score) >= tau * np.abs(score).max())
    reached = np.maximum.accumulate(np.abs(states).sum(axis=1))
    return np.array(points)[np.minimum(np.searchsorted(reached, norms), len(points) - 1)]


def candidate(poisson, y, eta0, z, q):
    """Steps 3 to 5 and 7, from the held-out rows' empty predictor, z and error variance."""

    def rescaled(k, q=q):
        return evaluate(poisson, y, eta0 + k * z, k**2 * q, solve_intercept=poisson)

    def score_or_deviance(k):
        at = rescaled(k)
        return min(at.r @ z + k * at.c @ q, at.deviance.sum())

    factor = 0.5
    for high in np.linspace(0.5, 2, 16):
        if score_or_deviance(high) <= 0:
            factor = brentq(score_or_deviance, factor, high) if high > 0.5 else 0.5
            break
        factor = high
    reliability = 1 - q.mean() / z.var() if z.any() else 1.0
    found = SimpleNamespace(
        observed=evaluate(poisson, y, eta0 + z, 0, solve_intercept=False).deviance,
        factor=factor,
        calibrated=rescaled(factor).deviance,
        trusted=reliability >= 0.25 and rescaled(factor).deviance.sum() > 1e-6,
        bound_factor=np.inf,
    )
    if poisson and z.any():
        naive = brentq(lambda k: rescaled(k, 0).r @ z, -50, 50)
        found.bound_factor = naive / max(reliability, 0.25)
    return found


def standard_error(values):
    return values.std(ddof=1) / np.sqrt(len(values))


def default_fit(poisson, w, y, delta, folds, norms_by_tau):
    """Return the chosen norm and the slopes."""
    w = w - w.mean(axis=0)
    candidates = {}
    for tau, norms in norms_by_tau.items():
        training = [folds != fold for fold in np.unique(folds)]  # step 1
        points = np.array([path(poisson, w[t], y[t], delta, tau, norms) for t in training])
        eta0 = points[folds, 0, 0]
        for k, norm in enumerate(norms):
            alpha, beta = points[folds, k, 0], points[folds, k, 1:]
            z = alpha - eta0 + (beta * w).sum(axis=1)
            candidates[tau, norm] = candidate(poisson, y, eta0, z, beta**2 @ delta)

    best = min(candidates, key=lambda key: candidates[key].observed.mean())  # step 3
    first = candidates[best]
    gain = candidates[best[0], 0].observed - first.observed
    if gain.mean() <= standard_error(gain):
        return 0, np.zeros(len(delta))

    lowest_limit = 0
    for key, other in candidates.items():  # steps 6 and 7
        difference = other.calibrated - first.calibrated
        limit = difference.mean() + 2 * standard_error(difference)
        bounded = other.factor <= 1.3 * other.bound_factor
        if other.trusted and bounded and limit < lowest_limit:
            best = key
            lowest_limit = limit

    chosen = candidates[best]
    factor = chosen.factor
    if factor > 1.3 * chosen.bound_factor:  # step 8
        factor = np.clip(chosen.bound_factor, 0.5, 2)
    tau, norm = best
    return norm, factor * path(poisson, w, y, delta, tau, [norm])[0, 1:]  # step 9


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("case", ["clean", "noise", "overstated"])
def test_the_default_rule_is_the_one_in_the_manual(family, case):
    data = simulate(family, n=900, error={"a": 0.6, "b": 0.6})
    if case == "noise":
        data["y"] = data["y"].to_numpy()[::-1]
    delta = np.array([0.6, 0.6, 0, 0, 0]) * (1.7 if case == "overstated" else 1)
    folds = np.arange(900) % 3
    stated = {"a": delta[0], "b": delta[1]}
    fit = model(data, family=family, delta=stated).fit(tau=[0.5, 1], step=STEP, cv=folds)

    curves = fit.cv.curves
    norms = {tau: np.round(own.to_numpy() / STEP) for tau, own in curves.groupby("tau")["l1_norm"]}
    w, y = data.drop(columns="y").to_numpy(), data["y"].to_numpy()
    with np.errstate(all="ignore"):
        norm, slopes = default_fit(family == "poisson", w, y, delta, folds, norms)
    assert curves["l1_norm"][curves["chosen"]].item() == pytest.approx(norm * STEP)
    np.testing.assert_allclose(fit.params.drop("Intercept"), slopes, rtol=1e-3, atol=1e-12)
