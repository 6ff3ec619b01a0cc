"""The site's reference shows the public names as a user calls them."""

import re
import runpy
from pathlib import Path

import pytest

import meboost_sm as meboost
from meboost_sm import estimators

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="module")
def pages():
    return runpy.run_path(str(ROOT / "docs" / "site_reference.py"))["pages"]()


def test_every_public_member_is_on_its_class_page(pages):
    classes = {getattr(meboost, name) for name in meboost.__all__}
    missing = [
        f"{cls.__name__}.{name}"
        for cls in classes
        if isinstance(cls, type)
        for name in dir(cls)
        if not name.startswith("_")
        and f"`{name}`" not in pages[f"reference/{cls.__name__}.md"]
        # These two are statsmodels' own.
        and name not in ("endog_names", "exog_names")
    ]
    assert missing == []


def test_the_estimators_have_pages(pages):
    for name in estimators.__all__:
        assert f"{name}.fit(X, y" in pages[f"reference/{name}.md"]


def test_no_method_shows_the_object_that_it_is_called_on(pages):
    assert "CorrectedResults.curve(x, " in pages["reference/CorrectedResults.md"]
    assert "MEBoost.from_formula(formula, " in pages["reference/MEBoost.md"]
    methods = re.findall(r"^[A-Z]\w+\.\w+\((?:self|cls|results)\b", "".join(pages.values()), re.M)
    assert methods == []
