"""Saved results."""

import contextlib
import copy
import dataclasses
import datetime
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile
from math import sqrt  # noqa: F401

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from helpers import DATA, assert_same, model, simulate
from matplotlib import pyplot
from numpy import exp  # noqa: F401
from saved_results import (
    every_kind,
    later_kinds,
    newest_kinds,
    reported_by,
    rich_model,
    shown_by,
    training_data,
    validation_kinds,
)

import meboost_sm as meboost
from meboost_sm._storage import archive, schema
from meboost_sm.exceptions import DataWarning, StorageError

TRAINING = training_data()
ZONES = [
    "dateutil/Europe/London",
    tz.tzoffset("IST", 19800),
    datetime.timezone(datetime.timedelta(hours=2), "Local"),
    datetime.timezone(datetime.timedelta(hours=-3.5)),
    tz.tzutc(),
    tz.tzlocal(),
]
KINDS = ["fit", "path", "corrected", "split", "lasso", "lasso_path", "sensitivity", "stability"]
KINDS += ["debiased", "calibrated", "external", "pooled", "cox"]
KINDS += ["some_terms", "curve", "naive", "scaled", "pooled_debiased"]


@pytest.fixture(scope="module")
def results():
    earlier = every_kind(rich_model(TRAINING)) | later_kinds(TRAINING) | newest_kinds(TRAINING)
    return earlier | validation_kinds(TRAINING)


def saved_bytes(item, **options):
    buffer = io.BytesIO()
    item.save(buffer, **options)
    return buffer.getvalue()


def reloaded(item, **options):
    return meboost.load(io.BytesIO(saved_bytes(item, **options)))


def assert_shows(item, expected, new):
    shown = shown_by(item, new)
    assert shown.keys() == expected.keys()
    assert shown.pop("class") == expected["class"]
    for name, values in shown.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-9, atol=1e-13)


def assert_still_shows(item, expected, new, folder):
    """Before format 4, predictions from measured covariates came from one line."""
    if folder.name >= "v4" or "true" not in expected:
        assert_shows(item, expected, new)
    elif item.model.exog is None:
        with pytest.warns(DataWarning, match="may be biased within the levels"):
            assert_shows(item, expected, new)
    else:
        # With its rows, a file gains today's predictions.
        measured = item.predict(new, covariates="measured")
        assert measured.notna().all()
        assert_shows(item, expected | {"measured": measured}, new)


@pytest.mark.parametrize("kind", KINDS)
def test_every_class_survives(results, kind):
    item, new = results[kind], TRAINING.head(3)
    stripped = copy.deepcopy(item)
    stripped.remove_data()
    for other in (
        reloaded(item),
        reloaded(item, remove_data=True),
        pickle.loads(pickle.dumps(item)),
        stripped,
    ):
        assert_shows(other, shown_by(item, new), new)
        assert str(other.summary()) == str(item.summary())
    assert stripped.model.exog is None
    assert item.model.exog is not None or kind.startswith("pooled")


def test_loaded_results_are_whole(results):
    fit, loaded = results["fit"], reloaded(results["fit"])
    assert_same(loaded.refit().bse, fit.refit().bse)
    assert_same(loaded.fittedvalues, fit.fittedvalues)
    assert_same(loaded.model.fit(cv=loaded.cv.folds), fit)
    pd.testing.assert_frame_equal(loaded.path.params, fit.path.params)
    pd.testing.assert_frame_equal(loaded.model.delta, fit.model.delta)
    for kind in ("fit", "external"):
        assert_same(reloaded(results[kind]).debias().bse, results[kind].debias().bse)
    assert_same(pickle.loads(pickle.dumps(fit.model)).fit(cv=3), fit)


@pytest.mark.parametrize("kind", KINDS)
def test_without_data_the_file_holds_no_row(results, kind):
    with zipfile.ZipFile(io.BytesIO(saved_bytes(results[kind], remove_data=True))) as file:
        assert b"person" not in file.read("manifest.json")
        arrays = [np.load(file.open(name)) for name in file.namelist() if "arrays" in name]
    assert not any(120 in array.shape for array in arrays)
    values = np.concatenate([array.ravel() for array in arrays])
    assert not np.isin(TRAINING[["a", "b", "c", "d", "e"]], values).any()


def test_what_needs_the_data_says_so(results):
    fit = reloaded(results["fit"], remove_data=True)
    for attempt in (fit.refit, fit.predict, lambda: fit.cv.folds, fit.model.fit):
        with pytest.raises(ValueError, match="remove_data"):
            attempt()
    assert fit.path.at(step=5).predict(TRAINING).notna().all()
    assert reloaded(results["corrected"], remove_data=True).t_test("b = 0").pvalue < 0.5


def test_loading_in_a_new_process(results, tmp_path):
    results["fit"].save(tmp_path / "fit", remove_data=True)
    TRAINING.head().to_csv(tmp_path / "new.csv")
    code = """
import meboost_sm, pandas
print(meboost_sm.load("fit").predict(pandas.read_csv("new.csv")).tolist())
"""
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
    )
    np.testing.assert_allclose(json.loads(run.stdout), results["fit"].fittedvalues.head())


@pytest.mark.parametrize("folder", sorted((DATA / "saved").glob("v?")), ids=lambda path: path.name)
def test_files_from_earlier_releases_and_other_versions_of_the_libraries(folder):
    expected, new = (
        json.loads((folder / "expected.json").read_text()),
        pd.read_csv(folder / "new.csv"),
    )
    for kind in filter(expected.__contains__, KINDS):
        item = meboost.load(folder / f"{kind}.meboost")
        assert_still_shows(item, expected[kind], new, folder)
        assert "Dep. Variable" in str(item.summary())
    refit = meboost.load(folder / "fit.meboost").refit()
    assert_still_shows(refit, expected["refit"], new, folder)
    pickled = pickle.loads((folder / "fit.pickle").read_bytes())
    assert_still_shows(pickled, expected["fit"], new, folder)


def test_earlier_files_have_the_marginal_effects_that_their_columns_show():
    external = meboost.load(DATA / "saved" / "v3" / "external.meboost").refit()
    np.testing.assert_allclose(external.get_margeff().margeff, external.params[1:])
    with pytest.raises(ValueError, match="an earlier release did not save"):
        meboost.load(DATA / "saved" / "v3" / "fit.meboost").model.fit_corrected().get_margeff()


def test_saved_files_still_give_what_a_paper_reports():
    for path in (DATA / "saved").glob("v?/reported.json"):
        for kind, expected in json.loads(path.read_text()).items():
            reported = reported_by(meboost.load(path.with_name(f"{kind}.meboost")))
            assert reported.keys() == expected.keys()
            for name, values in reported.items():
                np.testing.assert_allclose(values, expected[name], rtol=1e-6, atol=1e-10)


def test_files_of_format_two_gain_what_their_rows_allow():
    def load(kind):
        return meboost.load(DATA / "saved" / "v2" / f"{kind}.meboost")

    split = load("split")
    assert_same(split.naive.params, split.naive_params)
    assert split.dfbetas.shape == (split.nobs, len(split.params))
    assert load("debiased").sensitivity([0.5]).params.notna().all().all()
    for kind in ("corrected", "pooled"):
        without_rows = load(kind)
        assert len(without_rows.plot().axes[0].containers) >= 2
        pyplot.close()
        with pytest.raises(ValueError, match="naive analysis needs"):
            _ = without_rows.naive
        with pytest.raises(ValueError, match="per needs the rows"):
            without_rows.summary(per="sd")


def test_the_current_format_has_saved_files():
    assert (DATA / "saved" / f"v{schema.FORMAT_VERSION}").is_dir()


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-01-01", periods=200, tz="Europe/Rome", name="day"),
        pd.date_range("2020-01-01", periods=200),
        pd.period_range("2020-01", periods=200, freq="M"),
        pd.MultiIndex.from_product([list("uv"), range(100)], names=["g", None]),
        pd.Index(np.arange(200) % 7),
        *(pd.date_range("2020-01-01", periods=200, tz=zone) for zone in ZONES),
        pd.Index(pd.date_range("2020-01-01", periods=200).date),
        pd.period_range("2020-01-01", periods=200, freq="2D"),
        pd.period_range("1500", periods=200, freq="Y"),
        pd.MultiIndex.from_product([pd.date_range("2020", periods=2, tz=ZONES[0]), range(100)]),
    ],
)
def test_the_index_survives(data, index):
    loaded = reloaded(model(data.set_axis(index)).fit_corrected()).fittedvalues.index
    assert loaded.equals(index)
    assert loaded.names == index.names


def test_library_functions_and_constants_are_saved(data):
    knots = [-0.5, 0.5]
    fit = model(data, "y ~ a + exp(c) + I(d / sqrt(2)) + cr(e, knots=knots) - 1").fit_corrected()
    knots[0] = 0.0
    assert_same(reloaded(fit).predict(data.head()), fit.fittedvalues.head())


def test_a_failed_save_says_why_and_leaves_the_earlier_file(data, tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    good, path = model(data).fit_corrected(), tmp_path / "fit"
    good.save(path)
    local = model(data, "y ~ a + double(c)").fit_corrected()
    assert_same(local.predict(data), local.fittedvalues)
    with pytest.raises(StorageError, match="your own function 'double'"):
        local.save(path)

    def full_disk(descriptor):
        raise OSError("No space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        model(data, "y ~ a").fit_corrected().save(path)
    assert_same(meboost.CorrectedResults.load(path), good)
    assert list(tmp_path.iterdir()) == [path]
    with pytest.raises(StorageError, match="holds CorrectedResults"):
        meboost.PathResults.load(path)


def test_damaged_files(results):
    whole = saved_bytes(results["fit"])
    flipped = whole[:3000] + bytes([whole[3000] ^ 1]) + whole[3001:]
    for content in (b"", whole[:100], whole[: len(whole) // 2], whole[:-5], flipped, b"y,x\n1,2"):
        with pytest.raises(StorageError, match="truncated or damaged"):
            meboost.load(io.BytesIO(content))


def test_a_newer_format_is_refused(results, monkeypatch):
    with monkeypatch.context() as later:
        later.setattr(archive, "FORMAT_VERSION", schema.FORMAT_VERSION + 1)
        newer = saved_bytes(results["path"])
    with pytest.raises(StorageError, match="newer.*Upgrade"):
        meboost.load(io.BytesIO(newer))


def test_a_file_records_the_release_that_wrote_it(results):
    with zipfile.ZipFile(io.BytesIO(saved_bytes(results["path"]))) as file:
        assert json.loads(file.read("manifest.json"))["release"] == meboost.__version__


def test_the_schema_has_every_field_of_its_records():
    for tag, (cls, _) in schema.RECORDS.items():
        assert set(schema.fields_of(tag).values()) == {f.name for f in dataclasses.fields(cls)}


def test_renaming_a_private_field_changes_no_file(monkeypatch):
    renamed = dataclasses.make_dataclass("Renamed", ["estimates", "fraction", "rule"])
    monkeypatch.setitem(schema.RECORDS, "Subsamples", (renamed, "params=estimates fraction rule"))
    monkeypatch.setitem(archive._TAGS, renamed, "Subsamples")
    loaded = meboost.load(DATA / "saved" / "v1" / "stability.meboost")
    assert loaded._subsamples.estimates.shape[0] == 4
    assert b"estimates" not in zipfile.ZipFile(io.BytesIO(saved_bytes(loaded))).read(
        "manifest.json"
    )


def test_format_one_files_whose_labels_that_release_could_not_load():
    def index(name):
        return meboost.load(DATA / "saved" / "v1-labels" / f"{name}.meboost").fittedvalues.index

    for name, zone in zip(("dateutil", "offset"), ZONES, strict=False):
        expected = pd.date_range("2020-03-25", periods=12, tz=zone)
        assert list(map(str, index(name))) == list(map(str, expected))
    # That file holds the zone's name and not its offset, so the instants come back in UTC.
    assert (index("named") == pd.date_range("2020-03-25", periods=12, tz=ZONES[2])).all()
    assert index("two_days").equals(pd.period_range("2020-03-25", periods=12, freq="2D"))


def test_a_flipped_bit_is_refused_or_harmless():
    fit = model(simulate(n=3000), "y ~ a").fit_corrected()
    whole, rng = saved_bytes(fit), np.random.default_rng(0)
    header = whole.index(b"(2, 3000)")
    places = [*range(header - 55, header + 10), *rng.integers(len(whole) - 2500, len(whole), 150)]
    for place in places:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        with contextlib.suppress(StorageError):
            assert_same(meboost.load(io.BytesIO(damaged)).fittedvalues, fit.fittedvalues, rtol=0)
