"""Data that mean something else than the model takes them to, and clean data that look alike."""

import re
import textwrap
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from helpers import FAMILIES, respond

import meboost_sm as meboost
from meboost_sm.exceptions import DataWarning, ErrorStatementWarning, FormulaError

COX = {"family": "cox", "status": "died"}


def cohort(n=400, seed=0):
    """`w` measures a true value whose effect on `y` and on the log hazard is 0.5."""
    rng = np.random.default_rng(seed)
    true, z = rng.standard_normal((2, n))
    event = rng.exponential(10 * np.exp(-0.5 * true))
    return pd.DataFrame(
        {
            "w": 6 + true + rng.normal(0, 0.5, n),
            "z": z,
            "y": 0.5 * true + rng.standard_normal(n),
            "t": np.minimum(event, 6),
            "died": (event < 6) * 1,
        }
    )


def build(formula, data, **options):
    if not options.keys() & {"reliability", "replicates", "validation"}:
        options.setdefault("delta", {"w": 0.25})
    return meboost.from_formula(formula, data, **options)


def said(formula, data, **options):
    """The warnings that building a model gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build(formula, data, **options)
    return [str(warning.message) for warning in caught]


def episodes(data, cuts=(0, 1, 2, 3, 4, 5, 6)):
    pieces = [
        data[data.t > start].assign(
            start=start, died=data.died * (data.t <= stop), t=data.t.clip(upper=stop)
        )
        for start, stop in pairwise(cuts)
    ]
    return pd.concat(pieces)


# Dropped rows


@pytest.mark.parametrize("blank", [["t"], ["died"], ["t", "died"], ["z"]])
def test_blanks_for_survivors(blank):
    data = cohort().astype(float)
    data.loc[data.died == 0, blank] = np.nan
    with pytest.warns(DataWarning, match="a person without the event has a status of 0"):
        build("t ~ w + z", data, **COX)


def test_a_blank_status_for_survivors_only_and_not_for_those_who_left_early():
    data = cohort()
    data.loc[(data.index % 10 == 0) & (data.t < 6), "died"] = 0
    with pytest.warns(DataWarning, match="in which 't' is 6 or more"):
        build("t ~ w", data.assign(died=data.died.mask(data.t == 6)), **COX)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_covariate_missing_for_one_outcome_in_every_family(family):
    data = cohort()
    data["y"] = respond(family, 0.3 * data.z.to_numpy(), np.random.default_rng(1))
    is_high = data.y >= data.y.quantile(0.7)
    data["z"] = data.z.mask(is_high & (data.index % 10 > 0))
    with pytest.warns(DataWarning, match="Missing values in 'z'.* selected by its outcome"):
        build("y ~ w + z", data, family=FAMILIES[family])


def test_the_lost_outcome_is_named_by_its_label():
    data = cohort()
    data = data.assign(state=np.where(data.died, "dead", "alive"), z=data.z.mask(data.died == 1))
    data.loc[:20, "z"] = 0.5
    with pytest.warns(DataWarning, match="'state' is 'dead'"):
        build("state ~ w + z", data, family="binomial")


def test_blanks_for_a_count_of_zero():
    data = cohort().assign(y=np.random.default_rng(1).poisson(2, 400))
    with pytest.warns(DataWarning, match="'y' is missing in .* each row that is left has an event"):
        build("y ~ w", data.assign(y=data.y.replace(0, np.nan)), family="poisson")
    build("y ~ w", data.assign(y=(data.y + 1).mask(data.index < 5)), family="poisson")


def test_rows_missing_at_random_or_outside_a_case_cohort_sample_are_not_blamed():
    data = cohort()
    build("t ~ w + z", data.assign(z=data.z.mask(data.index % 6 < 1)), **COX)
    weights = np.where(data.died, 1.0, np.where(data.index % 3 == 0, 3.0, np.nan))
    build("t ~ w + z", data, weights=weights, **COX)


def test_no_and_zero_written_as_blanks():
    data = cohort()
    with pytest.warns(DataWarning, match="censored rows have a time of 0"):
        build("t ~ w", data.assign(t=data.t * data.died), **COX)
    with (
        pytest.warns(DataWarning, match="If a blank means"),
        pytest.raises(ValueError, match="constant"),
    ):
        build("died ~ w", data.assign(died=data.died.map({1: "yes"})), family="binomial")


# Columns from which an option was computed


def with_cause(n=400):
    data = cohort(n)
    return data[["w", "z", "t"]].assign(cause=data.died * (1 + data.index % 3))


@pytest.mark.parametrize(
    "status",
    [
        lambda data: np.where(data.cause == 2, 1, 0),
        lambda data: np.isin(data.cause, [1, 3]),
        lambda data: pl.Series(data.cause.to_numpy()) > 0,
        lambda data: (data.cause == 1).tolist(),
        lambda data: (data.cause == 2) & (data.t < 4),
    ],
)
def test_the_source_of_the_status_is_refused_in_the_dot(status):
    data = with_cause()
    with pytest.raises(ValueError, match=r"'\.' includes 'cause'.*'\. - cause'"):
        build("t ~ .", data, family="cox", status=status(data))
    assert build("t ~ . - cause", data, family="cox", status=status(data)).exog_names == ["w", "z"]


def test_the_source_of_a_named_status_as_text_in_polars_and_in_arrays():
    data = with_cause()
    named = data.assign(died=(data.cause == 1) * 1, cause=np.array(list("dacb"))[data.cause])
    for frame in (named, pl.DataFrame(named.to_dict("list"))):
        with pytest.raises(ValueError, match="includes 'cause'"):
            build("t ~ .", frame, **COX)
    with pytest.raises(ValueError, match="exog includes 'cause'"):
        meboost.MEBoost(data.t, data.drop(columns="t"), family="cox", status=named.died, delta=0)


def with_source():
    rng = np.random.default_rng(1)
    data = cohort()[["w", "z"]]
    return data.assign(y=rng.poisson(3, 400), source=rng.lognormal(3, 1, 400))


@pytest.mark.parametrize(
    "option",
    [
        lambda x: {"weights": x / 2},
        lambda x: {"var_weights": x.to_numpy()},
        lambda x: {"exposure": pl.Series(x.to_numpy()) / 1000},
        lambda x: {"offset": np.log(x.to_numpy() / 1000)},
    ],
)
def test_a_column_that_an_option_restates_is_left_out(option):
    data = with_source()
    model = build("y ~ .", data, family="poisson", **option(data.source))
    assert model.exog_names == ["Intercept", "w", "z"]
    written = build("y ~ . + source", data, family="poisson", **option(data.source))
    assert "source" in written.exog_names


def test_clusters_that_were_numbered_from_text_and_the_response_on_another_scale():
    data = with_source()
    clinics = data.drop(columns="source").assign(clinic=[f"c{7 * k % 80}" for k in range(400)])
    model = build("y ~ .", clinics, groups=pd.factorize(clinics.clinic)[0])
    assert model.exog_names == ["Intercept", "w", "z"]
    with pytest.warns(DataWarning, match="'log_y', which is the response on another scale"):
        build("source ~ .", data.assign(log_y=np.log(data.source)))


def test_design_variables_and_cluster_level_covariates_stay_in_silence():
    data = with_source().assign(sex=np.arange(400) % 2, clinic=np.arange(400) // 20)
    data = data.assign(wt=1 + 2 * data.sex, size=np.sin(data.clinic))
    assert {"sex", "size"} <= set(build("y ~ .", data, weights="wt", groups="clinic").exog_names)
    bands = np.digitize(cohort().z, [-1, 0, 1])
    assert "z" in build("t ~ . - y", cohort(), strata=bands, **COX).exog_names


def test_repeated_rows_do_not_make_a_column_the_source_of_the_status():
    data = cohort(60).assign(income=np.random.default_rng(1).permutation(10**5)[:60])
    build("t ~ . - y", data.loc[data.index.repeat(5)], **COX)


def test_follow_up_among_the_covariates():
    data = cohort().drop(columns="y")
    age = np.random.default_rng(1).uniform(40, 70, 400)
    with pytest.warns(DataWarning, match="'months' seems to be the length of follow-up"):
        build("t ~ w + months", data.assign(months=np.ceil(12 * data.t)), **COX)
    with pytest.warns(DataWarning, match="'t' seems to be the length of follow-up"):
        build("exit ~ .", data.assign(age=age, exit=age + data.t), entry="age", **COX)


def test_person_time_given_as_an_offset():
    rng = np.random.default_rng(1)
    data = cohort().assign(years=rng.uniform(0.5, 20, 400), people=rng.lognormal(9, 2, 400))
    with pytest.warns(DataWarning, match=r"offset \('years'\) runs from.*exposure="):
        build("y ~ w", data.assign(y=rng.poisson(data.years)), family="poisson", offset="years")
    counts = rng.poisson(data.people / 1000)
    build("y ~ w", data.assign(y=counts), family="poisson", offset=np.log(data.people))


# Replicate weights


@pytest.mark.parametrize("stem", ["repwt", "wtmrep", "brr_", "PWGTP"])
def test_replicate_weights_are_refused(stem):
    rng = np.random.default_rng(1)
    data = cohort()[["w", "y"]].assign(full=rng.lognormal(5, 0.5, 400))
    data = data.assign(**{f"{stem}{k}": data.full * rng.choice([0, 2], 400) for k in range(32)})
    with pytest.raises(ValueError, match=rf"'{stem}0'.* 29 more, .*replicate.*survey_strata="):
        build("y ~ .", data, weights="full")
    with pytest.raises(ValueError, match="replicate weights are not built in"):
        build("y ~ w", data, weights=[f"{stem}0", f"{stem}1"])


def test_body_weights_and_genotypes_are_not_replicate_weights():
    rng = np.random.default_rng(1)
    usual = rng.normal(75, 12, 400)
    visits = {f"weight{k}": usual + rng.normal(0, 3, 400) for k in range(12)}
    genes = {f"snp{k}": rng.binomial(2, 0.5, 400) for k in range(40)}
    build(
        "y ~ .", cohort()[["w", "y"]].assign(**visits, **genes), weights=rng.uniform(0.5, 1.5, 400)
    )


# The response on the right


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ w + z:y", {}),
        ("np.log(t) ~ w + t", {}),
        ("t ~ w + I(t > 3)", {"family": "gamma"}),
        ("died + I(1 - died) ~ w + z:died", {"family": "binomial"}),
        ("died + t ~ w + I(died / (died + t))", {"family": "binomial"}),
        ("t ~ w + z:died", COX),
        ("I(t - 0 * z) ~ w + np.log(t - 0 * z)", COX),
    ],
)
def test_the_outcome_is_no_covariate(formula, options):
    with pytest.raises(FormulaError, match=r"computed from the response|uses the status"):
        build(formula, cohort(), **options)


def test_a_part_of_a_computed_response_is_a_covariate():
    data = cohort().assign(well=3)
    build("I(y - z) ~ w + z", data)
    build("died + well ~ w + I(died + well)", data, family="binomial")


def test_the_lines_for_an_effect_that_changes_with_time_work():
    data = cohort()
    with pytest.raises(FormulaError, match="test_proportional_hazards") as refusal:
        build("t ~ w + z + z:np.log(t)", data, **COX)
    message = str(refusal.value)
    names = {"data": data, "cut": 3, "pd": pd}
    exec(textwrap.dedent("\n".join(re.findall(r"(?m)^    .*", message))), names)
    split = names["split"]
    options = {"entry": "start", "groups": "person", "delta": 0, **COX}
    fit = build(re.search("fit '(.*?)' to", message)[1], split, **options).fit_corrected()
    peer = sm.PHReg(data.t.clip(upper=3), data[["z"]], status=data.died * (data.t <= 3)).fit()
    assert fit.params["z"] == pytest.approx(peer.params[0], rel=1e-6)


# A status that is 1 for the censored


def test_a_reversed_status_is_seen_in_the_times():
    data = cohort()
    with pytest.warns(DataWarning, match=r"reach the last time, 6.*data\['died'\] == 0"):
        build("t ~ w", data.assign(died=1 - data.died), **COX)
    closing = np.random.default_rng(1).uniform(4.5, 6, 400)
    with pytest.warns(DataWarning, match="censored before the first event"):
        build("t ~ w", data.assign(t=np.minimum(data.t, closing), died=data.t > closing), **COX)


def test_a_reversed_status_is_seen_in_the_name():
    rng = np.random.default_rng(1)
    event, leaving = rng.weibull(0.7, 400), rng.uniform(0, 3, 400)
    data = cohort().assign(t=np.minimum(event, leaving), CNSR=(leaving < event) * 1)
    data = data.assign(censor=data.CNSR, cens=1 - data.CNSR)
    for status in ("CNSR", "censor", data.CNSR.to_numpy()):
        with pytest.warns(DataWarning, match="whose name says the opposite"):
            build("t ~ w", data, family="cox", status=status)
    for status in ("cens", 1 - data.CNSR, data.CNSR == 0, data.CNSR == 1):
        build("t ~ w", data, family="cox", status=status)


# One person in several rows


@pytest.mark.parametrize("decimals", [1, 12])
@pytest.mark.parametrize("keep_id", ["column", "index"])
def test_split_follow_up_needs_groups(keep_id, decimals):
    data = cohort()
    rows = episodes(data.assign(w=data.w.round(decimals)))
    person = rows.index.to_numpy()
    if keep_id != "index":
        rows = rows.reset_index(names="id")
    with pytest.warns(DataWarning, match="Pass groups="):
        build("t ~ w + z", rows, entry="start", **COX)
    build("t ~ w + z", rows, entry="start", groups=person, **COX)
    build("t ~ w + z", rows, entry="start", delta=0, **COX)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_person_periods_need_groups_in_other_families(family):
    rows = episodes(cohort()).reset_index(names="id")
    with pytest.warns(DataWarning, match="Rows with the same 'id' have the same 'w'.*groups="):
        build("died ~ w + C(start)", rows, family=family)


# Exact columns that were computed from an error-prone one


@pytest.mark.parametrize(
    ("compute", "term"),
    [
        (lambda d: d.w**2, "I(w**2)"),
        (lambda d: (d.w - 6) ** 2, "I(w**2)"),
        (lambda d: np.log10(d.w).round(3), "np.log(w)"),
        (lambda d: d.w > 7, "I(w > 7)"),
        (lambda d: np.maximum(d.w - 6, 0), "rcs(w, 4)"),
        (
            lambda d: pd.cut(d.w, [0, 5, 6, 7, 20], labels=list("bdac")).astype(str),
            "pd.cut(w, [-np.inf, 5, 6, 7, np.inf])",
        ),
    ],
)
def test_a_derived_column_is_named_with_its_term(compute, term):
    data = cohort().assign(height=np.random.default_rng(1).uniform(1.5, 2, 400))
    data = data.assign(male=(data.z > 0) * 1, made=compute(data))
    for formula in ("y ~ w + z + height + made", "y ~ z + made"):
        (message,) = [text for text in said(formula, data) if "is a function of" in text]
        assert message.startswith("'made' is taken as exact, but it is a function of 'w'")
        assert term in message


@pytest.mark.parametrize(
    "error",
    [
        {"reliability": 0.8},
        {"delta": {"np.log(w)": 0.005}},
        {"validation": {"w": "marker"}},
    ],
)
def test_a_cut_is_found_however_the_error_is_stated(error):
    data = cohort()
    marker = 0.8 * data.w + np.random.default_rng(1).normal(0, 0.4, 400)
    data = data.assign(high=(data.w > 7) * 1, marker=marker[:150])
    term = "np.log(w)" if "delta" in error else "w"
    with pytest.warns(ErrorStatementWarning, match="'high' is taken as exact"):
        build(f"y ~ {term} + high", data, **error)


def test_a_cut_of_one_replicate():
    data = cohort()
    second = data.w + np.random.default_rng(1).normal(0, 0.7, 400)
    visits = data.assign(w2=second, high=data.w > 7)
    with pytest.warns(ErrorStatementWarning, match=r"function of 'w'.*I\(x > 7\)"):
        build("y ~ x + high", visits, replicates={"x": ["w", "w2"]})


def test_a_column_stated_to_be_exact_or_merely_correlated_is_quiet():
    data = cohort()
    noisy = data.w + np.random.default_rng(1).normal(0, 0.7, 400)
    build("y ~ w + high", data.assign(high=(data.w > 7) * 1), delta={"w": 0.25, "high": 0})
    build("y ~ w + high + copy", data.assign(high=(noisy > 7) * 1, copy=3 * data.z))
    build("y ~ w + sex", data.assign(sex=list("FM") * 200))


# The order of the rows, and frequency weights


def flawed(kind):
    data = cohort(150)[["w", "z", "t", "died"]]
    return {
        "clean": data,
        "blank": data.assign(t=data.t.where(data.died == 1)),
        "mostly missing": data.assign(z=data.z.where(data.index % 3 == 0)),
        "code": data.assign(z=data.z.mask(data.index % 50 == 0, -999)),
        "identifier": data.assign(serial=3 * data.index),
        "reversed": data.assign(died=1 - data.died),
        "derived": data.assign(high=data.w > 7, ratio=data.z / data.w),
    }[kind]


@pytest.mark.parametrize(
    "kind", ["clean", "blank", "mostly missing", "code", "identifier", "reversed", "derived"]
)
def test_warnings_ignore_the_order_of_rows_and_count_frequencies(kind):
    data = flawed(kind)
    times = np.random.default_rng(1).integers(1, 4, len(data))
    expected = said("t ~ .", data.loc[data.index.repeat(times)], **COX)
    assert bool(expected) == (kind != "clean")
    counted = data.assign(times=times)
    for rows in (counted, counted.sort_values("t"), counted.sample(frac=1, random_state=0)):
        assert said("t ~ .", rows, freq_weights="times", **COX) == expected


# Advice


def test_a_record_array_of_events_and_times_gets_a_line_that_works():
    data = cohort()
    y = np.array(list(zip(data.died, data.t, strict=True)), [("dead", "?"), ("days", "f8")])
    covariates = data[["w", "z"]]
    for arguments in ((y, covariates), (covariates, y)):
        with pytest.raises(TypeError, match="record array") as refusal:
            meboost.MEBoost(*arguments, family="cox", delta=0)
        line = str(refusal.value).splitlines()[-1].strip().replace("...", "delta=0")
        model = eval(line, {"MEBoost": meboost.MEBoost, "X": covariates, "y": y})
        assert np.array_equal(model.endog, data.t)
    with pytest.raises(FormulaError, match="time alone as the response.*status="):
        meboost.MEBoost(data[["t", "died"]], covariates, family="cox", delta=0)


def test_a_row_of_totals_is_refused_and_quoted():
    data = cohort()[["w", "z", "y"]].assign(dose=np.arange(400) % 7)
    text = data.astype({"dose": str})
    text.loc[400] = [data.w.sum(), np.nan, data.y.sum(), "Total"]
    for formula in ("y ~ w + z + dose", "dose ~ w + z"):
        with pytest.raises(ValueError, match="'dose' (holds numbers as|must hold numbers)"):
            build(formula, text)
    build("y ~ w + z + C(dose)", text)
    with pytest.raises(ValueError, match="status.* holds text such as 'Total'. Read the file"):
        build("y ~ w", text.assign(died=["0", "1"] * 200 + ["Total"]), **COX)

    summed = data.assign(name="someone")
    summed.loc[400] = [*data.sum().round(2), "Total"]
    with pytest.raises(ValueError, match=r"400 \('Total'\) holds the sum of the other rows"):
        build("y ~ w + z", summed)
    build("y ~ w + z", summed, subset=summed.name != "Total")


def test_group_labels_follow_the_rows():
    data = cohort(40).assign(clinic=list("dcba") * 10, stratum=np.arange(40) // 20)
    design = build("y ~ w", data, groups="clinic")._design
    assert design.group_labels().equals(pd.Index(list("abcd"), name="clinic"))
    assert design.take_rows(np.array([0, 2, 4])).group_labels().tolist() == ["b", "d"]
    survey = build("y ~ w", data, groups="clinic", survey_strata="stratum")._design
    assert survey.group_labels()[[0, -1]].tolist() == [(0, "a"), (1, "d")]


def test_statsmodels_mice_gets_lines_that_work():
    data = cohort(80)[["y", "w", "z"]]
    data.loc[:9, "z"] = np.nan
    names = {"sm": sm, "meboost": meboost, "data": data, "formula": "y ~ w + z"}
    names["options"] = {"delta": {"w": 0.25}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="statsmodels|patsy")
        mice = sm.MICE("y ~ w + z", meboost.MEBoost, sm.MICEData(data), init_kwds=names["options"])
        with pytest.raises(TypeError, match="statsmodels' MICE") as refusal:
            mice.fit(1, 2)
        exec(textwrap.dedent(str(refusal.value).split("\n", 1)[1]), names)
    assert names["pooled"].params.index.tolist() == ["Intercept", "w", "z"]
