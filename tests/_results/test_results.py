"""Predictions, summaries and plots."""

import csv
import io
import re

import numpy as np
import pytest
from helpers import assert_same, model, simulate
from matplotlib import pyplot
from saved_results import every_kind
from statsmodels.iolib.summary import Summary

import meboost_sm as meboost
from meboost_sm._results.tables import figure
from meboost_sm.exceptions import DataWarning

AWKWARD = {"a": "<b>x</b>", "b": "a_b&c^2 $\\no{~}$", "c": "=1+1", "y": "<i>y"}


@pytest.fixture(scope="module")
def counts():
    data = simulate("poisson").assign(g=list("uvwx") * 50, days=np.linspace(1, 2, 200))
    return data, model(data, family="poisson", exposure="days", keep="g").fit()


@pytest.fixture(scope="module")
def awkward():
    data = simulate().rename(columns=AWKWARD)
    results = every_kind(model(data, "Q('<i>y') ~ .", delta={AWKWARD["a"]: 0.3}))
    assert "=1+1" in results["fit"].selected
    return results


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_predictions_are_the_linear_predictor_through_the_link(counts):
    data, fit = counts
    eta = fit.model.exog @ fit.params.to_numpy() + np.log(data["days"])
    assert_same(fit.predict(data, which="linear"), eta)
    assert_same(fit.fittedvalues, np.exp(eta))
    assert_same(fit.resid_response, data["y"] - np.exp(eta))
    assert_same(fit.predict(data, exposure=1), np.exp(eta) / data["days"])


def test_new_rows_are_matched_by_name(counts):
    data, fit = counts
    new = data.iloc[[9, 4, 4, 2], ::-1].drop(columns="y").assign(extra="text")
    new.iloc[1, new.columns.get_loc("a")] = np.nan
    new.iloc[3, new.columns.get_loc("g")] = None
    assert_same(fit.predict(new), fit.fittedvalues[new.index] * [1, np.nan, 1, np.nan])
    for one_row in (data.iloc[[9]], data.iloc[9], data.iloc[9].to_dict()):
        assert fit.predict(one_row).item() == pytest.approx(fit.fittedvalues[9])
    assert fit.predict(data.head(0)).empty
    assert fit.predict(data.head(2).assign(a=None)).isna().all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g="new"), "'g' has the level 'new'"),
        (lambda d: d.drop(columns="a"), "lack 'a'"),
        (lambda d: d.drop(columns="days"), "exposure.*'days'"),
        (lambda d: d.assign(a="1,5"), "'a' must hold numbers"),
        (lambda d: d.assign(a=np.inf), "infinite"),
        (lambda d: d.to_numpy(), "data frame"),
    ],
)
def test_faulty_new_rows(counts, change, message):
    data, fit = counts
    with pytest.raises((ValueError, TypeError), match=message):
        fit.predict(change(data))


def test_an_undefined_mean_warns():
    data = simulate("wald_inverse")
    fit = model(data, family="wald_inverse").fit_corrected()
    with pytest.warns(DataWarning, match="undefined in 1 row"):
        assert fit.predict(data.head(1).assign(a=-100)).isna().all()


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int", "f_test"])
def test_asking_a_selected_fit_for_inference_says_where_it_is(counts, name):
    _, fit = counts
    with pytest.raises(AttributeError, match=rf"no '{name}'.*fit_debiased\(\).*refit\(\)"):
        getattr(fit, name)
    assert hasattr(fit.refit(), name)
    with pytest.raises(AttributeError, match=f"has no attribute '{name}_'"):
        getattr(fit, name + "_")


def test_the_summary_reports_the_fit(counts):
    data, fit = counts
    summary = fit.summary()
    assert isinstance(summary, Summary)
    text = str(summary)
    for label, value in [
        ("Family", "Poisson"),
        ("Link Function", "log"),
        ("No. Observations", "200"),
        ("Rule", "calibrated"),
        (r"Threshold \(tau\)", f"{fit.tau:g}"),
        ("Rescaling", f"{fit.calibration:.3f}"),
        ("Out-of-fold loss", figure(fit.cv.loss)),
    ]:
        assert re.search(rf"{label}: +{value}\s", text)
    frame = fit.summary_frame()
    assert list(frame.index) == ["Intercept", *fit.selected]
    assert frame.loc["a", "reliability"] == pytest.approx(1 - 0.3 / data["a"].var(ddof=0))
    assert frame.loc["a", "entry_step"] == fit.path.params["a"].ne(0).idxmax()
    assert re.search(rf"\na +{figure(fit.params['a'])} +0.5477 +0\.\d+ +1 +100%", text)
    assert "P>" not in text


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (1.5, "1.5000"),
        (-0.00012346, "-0.0001235"),
        (3e-9, "3.000e-09"),
        (4321.98, "4322.0"),
    ],
)
def test_numbers_keep_four_digits(value, text):
    assert figure(value) == text


def test_names_stay_text_in_every_format(awkward):
    for kind, results in awkward.items():
        summary = results.summary()
        html, latex = results._repr_html_(), summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert "<i>" not in html and "&lt;i&gt;y" in html
        if kind != "lasso_path":
            assert AWKWARD["a"] in summary.as_text()
            assert "<b>" not in html and "&lt;b&gt;x" in html
            assert (
                r"a\_b\&c\textasciicircum{}2 \$\textbackslash{}no\{\textasciitilde{}\}\$" in latex
            )
            assert "=1+1" not in cells
            assert ("'=1+1" in cells) == ("=1+1" in summary.as_text())


def plots_of(results):
    for item in results.values():
        yield from (x.plot for x in (item, getattr(item, "cv", None)) if hasattr(x, "plot"))


def test_every_plot_draws_and_takes_axes(awkward):
    plots = list(plots_of(awkward))
    assert len(plots) >= 7
    for plot in plots:
        canvas, ax = pyplot.subplots()
        assert plot(ax=ax) is canvas
        canvas.canvas.draw()
        assert ax.lines or ax.patches


def test_the_path_plot_marks_the_choice_and_names_few_terms():
    study = meboost.datasets.simulate_scenario(n=100, p=1000)
    data = study.data.rename(columns=lambda name: name if name == "y" else "long name " * 9 + name)
    fit = meboost.from_formula("y ~ .", data, delta=0.75).fit(tau=0.4)
    (ax,) = fit.path.plot().axes
    assert ax.lines[-1].get_xdata()[0] == fit.l1_norm
    assert len({text.get_text() for text in ax.texts}) == 10
    assert max(len(text.get_text()) for text in ax.texts) <= 34


def test_the_empty_model_plots():
    data = simulate(seed=1)
    results = every_kind(model(data.assign(y=data["y"].to_numpy()[::-1])))
    assert not results["fit"].selected
    for plot in [*plots_of(results), results["fit"].refit().plot, results["fit"].path.plot]:
        assert plot().axes[0].get_title()
