"""What Stata, SPSS and SAS files bring."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, model, simulate

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning

TRANSPORT_ZERO = 5.397605346934028e-79


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (np.linspace(10, 30, 200), 9999),
        (np.linspace(10, 30, 200), -999),
        (np.linspace(800, 6000, 200), 9999),
        (np.linspace(0, 1e5, 200), -99),
        (np.linspace(15, 50, 200).astype("float32"), 999.9),
        (np.arange(200) % 5 + 1, 9),
        (np.arange(200) % 30, 77),
        (np.linspace(150, 190, 200), -1),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a + center(x)", "x ~ a"])
def test_missing_value_codes(data, values, code, formula):
    data["x"] = np.random.default_rng(0).permutation(values)
    model(data, formula)
    data.loc[:3, "x"] = data.x.dtype.type(code)
    with pytest.warns(DataWarning, match=rf"'x' holds {code}\d* \(4 rows\)"):
        fit = model(data, formula).fit_corrected(cov_type="HC3")
    assert "Warning: 'x' holds" in str(fit.summary())


def test_values_that_only_look_like_codes_are_quiet(data):
    age = np.random.default_rng(0).integers(18, 96, 200)
    model(data.assign(age=np.append(age[1:], 99), scale=np.arange(200) % 10, change=age - 27))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Unnamed: 0", np.arange(200)),
        ("rownames", np.arange(1, 201)),
        ("SEQN", 51624.0 + 3 * np.arange(200)),
        ("USUBJID", 97 * np.random.default_rng(0).permutation(200)),
        ("subject_no", 97 * np.random.default_rng(0).permutation(200)),
        ("patient_id", np.arange(200) // 4),
        ("nr", np.random.default_rng(0).permutation(200)),
    ],
)
def test_identifiers_reached_through_the_dot(data, name, values):
    data[name] = values
    with pytest.warns(DataWarning, match=f"'{name}', which looks like a row number"):
        model(data)
    model(data, f"y ~ . + Q({name!r})")
    model(data.rename(columns={name: "day"}))


@pytest.mark.parametrize("formula", ["y ~ .", "y ~ a + hours", "hours ~ a", "y ~ np.log(hours)"])
@pytest.mark.parametrize("most", [4, 60])
def test_partly_labelled_numbers(data, formula, most):
    data["hours"], file = np.append(np.arange(192) % most + 1, [99] * 8), io.BytesIO()
    data.to_stata(file, write_index=False, value_labels={"hours": {99: "refused"}})
    with pytest.raises(ValueError, match="'hours'.*labelled, such as 'refused'"):
        model(pd.read_stata(io.BytesIO(file.getvalue())), formula)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("dtype", [float, "Float64", object])
def test_transport_zeros_are_zeros(family, dtype):
    data = simulate(family).assign(smoker=np.arange(200) % 2.0, w=np.arange(200) % 7.0)
    data["k"] = np.arange(200) % 3.0
    read = data.replace(0.0, TRANSPORT_ZERO).astype(dtype)
    fits = [
        model(frame, "y ~ . - k + C(k)", family, delta=0.1, weights="w").fit_corrected()
        for frame in (data, read)
    ]
    assert_same(*fits, rtol=0)
    assert fits[1].nobs == 171
    assert "smoker" not in fits[1].model.delta


@pytest.mark.parametrize("n", [200, 30000], ids=["read at once", "read in batches"])
def test_transport_zeros_in_the_response_and_the_options(n):
    data = simulate("binomial", n).assign(time=np.linspace(1, 2, n), share=np.arange(n) % 9 * 1.0)
    data["site"] = np.arange(n) % 40 * 1.0
    transported = data.replace(0, TRANSPORT_ZERO)
    for formula, options in [
        ("y ~ a + share", {"family": "binomial", "groups": "site"}),
        ("y + I(1 - y) ~ a", {"family": "binomial", "weights": "share"}),
        ("y ~ a", {"family": "poisson", "freq_weights": "share"}),
        ("time ~ c", {"family": "cox", "status": "y"}),
    ]:
        fits = [
            meboost.from_formula(formula, rows, delta=0, **options).fit_corrected()
            for rows in (data, transported)
        ]
        assert fits[0].nobs == fits[1].nobs
        assert_same(fits[0].bse, fits[1].bse)
