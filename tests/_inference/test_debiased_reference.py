"""Debiasing, against a plain version of the steps in method/debiasing.md."""

import numpy as np
import pandas as pd
import pytest
from helpers import full_delta, model, score_rows, simulate
from scipy.special import expit
from scipy.stats import norm


def curvature(family, y, eta, q):
    """Return h, s and the ratio of observed to expected curvature."""
    one = np.ones_like(y)
    if family == "poisson":
        return np.exp(eta - q / 2), -one, one
    if family == "binomial":
        mean = expit(eta + (y - 0.5) * q)
        return mean * (1 - mean), y - 0.5, one
    if family == "gamma":
        return one, 0 * one, y * np.exp(-eta - q / 2)
    return one, 0 * one, one


def direction(j, A, G, is_penalized, penalty):
    """Step 3, by coordinate descent over all the columns."""
    m = np.eye(len(A))[j]
    for _ in range(60):
        threshold = penalty * np.sqrt(m @ G @ m) * np.sqrt(np.diag(G)) * is_penalized
        for k in np.delete(np.arange(len(A)), j):
            unshrunk = A[k, k] * m[k] - A[k] @ m
            m[k] = np.sign(unshrunk) * max(abs(unshrunk) - threshold[k], 0) / A[k, k]
    return m


def debiased(family, y, w, delta, initial, is_penalized):
    """Return the slopes and their standard errors. Column 0 of `w` is the intercept."""
    rows = len(y)
    residual = score_rows(family, initial, y, w, delta)[:, 0]
    delta_beta = delta @ initial
    error_score = score_rows(family, initial, y, w, delta) - residual[:, None] * w
    h, s, ratio = curvature(family, y, w @ initial, initial @ delta_beta)

    # Step 2. Standardizing changes no result, since the penalty carries each column's scale.
    v = (w + s[:, None] * delta_beta)[:, 1:]
    centers = h @ v / h.sum()
    v = v - centers
    support = np.flatnonzero(initial[1:])
    fitted = np.sqrt(h)[:, None] * np.column_stack([np.ones(rows), v[:, support]])
    leverage = np.minimum(np.diag(fitted @ np.linalg.pinv(fitted)), 0.8)
    G = (h * v.T) @ v / rows
    D = np.mean(h * (1 - leverage)) * delta[1:, 1:]
    n = h.sum() ** 2 / (h**2).sum()

    # Step 3.
    p = w.shape[1]
    penalty = max(min(1.5, 2.5 * np.sqrt(p / n)), norm.isf(min(n / (3 * p), 1) / 2)) / np.sqrt(n)
    M = np.array([direction(j, G - D, G, is_penalized, penalty) for j in range(p - 1)])

    # Step 4.
    g = 1 / (1 - leverage.mean() * (is_penalized[support].sum() + 1) / (len(support) + 1))
    u = 1 - (np.count_nonzero(M, axis=1)[:, None] - 1) / n
    slopes = M @ G - g * u * (M @ D)
    is_free = np.eye(p - 1, dtype=bool) | ~is_penalized
    own_slopes = (M * slopes * is_free).sum(axis=1, keepdims=True)
    M, slopes = M / own_slopes, slopes / own_slopes
    along = M @ (w[:, 1:] - centers).T
    scores = along * residual + u * (1 - leverage) * (M @ error_score[:, 1:].T)
    steps = g * scores.mean(axis=1)

    # Step 5.
    left_out = 1 + ratio * leverage / (1 - leverage)
    squares = ((scores - scores.mean(axis=1, keepdims=True)) * left_out / rows) ** 2
    variance = squares.sum(axis=1)
    widened = variance + 0.5 * (squares**2).sum(axis=1) / variance
    parts = h * along**2 / rows**2
    by_model = parts.sum(axis=1)
    dispersion = ((residual * left_out) ** 2).sum() / h.sum()
    fraction = dispersion * np.minimum(3 * (parts**2).sum(axis=1) / by_model**2, 1)
    if family in ("poisson", "binomial"):
        events = by_model**2 / (parts * along**2 / rows**2).sum(axis=1)
        fraction = np.maximum(fraction, min(dispersion, 1) * np.minimum(30 / events, 1))
    remainder = ((slopes - np.eye(p - 1)) * is_penalized * steps)[:, support]
    total = np.maximum(widened, fraction * by_model) + (remainder**2).sum(axis=1)
    return initial[1:] + steps, np.sqrt(total)


def assert_as_reference(fit, data, family, initial, is_penalized):
    w = data.assign(y=1.0).to_numpy()
    delta = full_delta(fit.model)
    params, bse = debiased(family, data.y.to_numpy(), w, delta, initial.to_numpy(), is_penalized)
    np.testing.assert_allclose((fit.params.iloc[1:] - params) / bse, 0, atol=2e-3)
    np.testing.assert_allclose(fit.bse.iloc[1:], bse, rtol=2e-3)


FAMILIES = ["gaussian", "poisson", "binomial", "gamma"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("n_rows", [120, 500])
def test_a_large_model_follows_the_method(family, n_rows):
    noise = np.random.default_rng(1).standard_normal((n_rows, 25))
    data = simulate(family, n=n_rows).join(pd.DataFrame(noise).add_prefix("z"))
    data["z0"] = 1.0 * (data.y.rank(method="first") % (n_rows // 4) == 0)
    initial = model(data, family=family).fit(cv=3, tau=1.0)
    assert_as_reference(initial.debias(), data, family, initial.params, np.ones(30, dtype=bool))


@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_model_starts_from_the_corrected_root(family):
    data = simulate(family, n=300)
    m = model(data, family=family)
    root = m.fit_corrected().params
    assert_as_reference(m.fit_debiased(cv=3, tau=1.0), data, family, root, np.zeros(5, dtype=bool))
