"""The options exp, per and max_terms on selected models, and cells in CSV."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from helpers import model, simulate

import meboost_sm as meboost

QUICK = {"tau": 0.6, "cv": 3, "n_jobs": 1}


def listed(summary):
    """The coefficient table's first two columns."""
    rows = list(csv.reader(io.StringIO(summary.tables[1].as_csv())))
    return {row[0]: row[1] for row in rows}


@pytest.mark.parametrize("method", ["boosting", "lasso"])
def test_ratios_per_sd_survive_saving_without_the_data(method, tmp_path):
    data = simulate("poisson")
    fitted = model(data, family="poisson")
    results = (
        fitted.fit(**QUICK) if method == "boosting" else fitted.fit_regularized(method=method, cv=3)
    )
    results.save(tmp_path / "fit", remove_data=True)
    loaded = meboost.load(tmp_path / "fit")
    cells = listed(loaded.summary(exp=True, per={"a": "sd", "b": 10}))
    assert cells[""] == "rate ratio"
    expected = np.exp(results.params[["a", "b"]] * [data.a.std(), 10])
    shown = [cells[f"a (per SD of {data.a.std():.3g})"], cells["b (per 10)"]]
    np.testing.assert_allclose(np.array(shown, float), expected, 1e-3)
    assert loaded.summary_frame(exp=True).loc["a", "coef"] == np.exp(results.params["a"])


def test_ratios_need_a_link_that_gives_them(data):
    with pytest.raises(ValueError, match="need a log or logit link"):
        model(data).fit(**QUICK).summary(exp=True)


def test_a_column_that_was_not_selected_needs_no_interquartile_range(data):
    data["mostly_zero"] = data.e.where(data.index < 20, 0.0)
    results = model(data).fit_path().at(n_selected=1)
    assert "per IQR" in str(results.summary(per="iqr"))


def test_a_short_summary_has_the_kept_terms_and_the_largest_effects_per_sd(data):
    data["a"] *= 1000
    fitted = model(data, delta=0, keep="e")
    for results in (fitted.fit_corrected(), fitted.fit(**QUICK)):
        summary = results.summary(max_terms=1)
        assert list(listed(summary)) == ["", "Intercept", "a", "e"]
        assert f"Not shown: {len(results.summary_frame()) - 3} more terms" in str(summary)
        assert "Not shown" not in str(results.summary())
        with pytest.raises(ValueError, match="max_terms"):
            results.summary(max_terms=-1)


def test_a_long_list_is_cut_by_default():
    data = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 70))).add_prefix("x")
    fitted = model(data.assign(y=data.sum(axis=1) + np.sin(range(400))), delta=0)
    results = fitted.fit_regularized(method="lasso", alpha=0.01)
    assert "Not shown: 20 more terms" in str(results.summary())
    assert "Not shown" not in str(results.summary(max_terms=70))


@pytest.mark.parametrize("separator", [";", "\t", ","])
def test_a_level_with_a_separator_stays_one_cell_of_text(data, separator):
    data["g"] = ["a", f"b{separator}c", f"d{separator}=1+1", "a"] * 50
    text = model(data).fit_corrected().summary().as_csv()
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert any(cell.startswith(f"g[T.b{separator}c]") for cell in cells)
    assert not any(piece.startswith("=") for piece in text.replace("\t", ";").split(";"))
