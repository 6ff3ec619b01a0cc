"""With the checks' three entry points switched off, every recorded fit gives the same numbers."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from meboost_sm import _checks


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", ["gaussian", "poisson", "gamma", "wald", "binomial", "cox"])
def test_no_check_alters_a_number(family, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    record = import_module("benchmarks.record").record
    checked = record(f"^{family} ")

    skipped = set()
    for name in ("check_rows", "check_columns", "check_fit"):
        monkeypatch.setattr(_checks, name, lambda *_, name=name: skipped.add(name))
    unchecked = record(f"^{family} ")

    assert len(skipped) == 3
    assert checked.keys() == unchecked.keys()
    for name, numbers in checked.items():
        np.testing.assert_array_equal(unchecked[name], numbers, err_msg=name)
