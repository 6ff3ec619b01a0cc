"""The level and power of the test of proportional hazards, and the coverage of survival intervals.

    python -m benchmarks.intervals.survival [--datasets 1000] [--only PATTERN]

The cohorts are simulated. The exposure has a hazard ratio of 2 per SD and is measured with
reliability 0.6, and about 70% have the event.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import meboost_sm as meboost

from ..common import attempt, chosen, options_parser, percent, print_head, print_row

EFFECT = np.log(2)
ERROR_SD = np.sqrt(0.4 / 0.6)
TIMES = np.array([0.2, 0.6, 1.2])
END = 1.4
PEOPLE = pd.DataFrame({"w": [-1.0, 0.0, 1.0], "z": [0, 1, 0], "site": 0})
RATES = {"sensitivity": 0.8, "specificity": 0.9}


class Design(NamedTuple):
    """A study size, with the model's terms and options and what else the cohort has."""

    n_rows: int
    options: dict
    terms: str = "w + z"
    kind: str = "normal"


KNOWN = {"error_sd": {"w": ERROR_SD}}
DESIGNS = {
    "300 rows": Design(300, KNOWN),
    "1,000 rows": Design(1000, KNOWN),
    "5,000 rows": Design(5000, KNOWN),
    "reliability": Design(1000, {"reliability": {"w": 0.6}}),
    "replicates": Design(1000, {"replicates": {"w": ["w", "again"]}}),
    "validation": Design(1000, {"validation": {"w": "marker"}}),
    "skewed": Design(1000, KNOWN, kind="skewed"),
    "strata, entry": Design(1500, KNOWN | {"strata": "site", "entry": "entry"}, kind="late"),
    "weights": Design(1000, KNOWN | {"weights": "weight"}),
    "spline": Design(3000, KNOWN, "rcs(w, 3) + z"),
    "misclassified": Design(3000, KNOWN | {"misclassification": {"z": RATES}}, kind="misread"),
}


def simulate(design, rng, fades):
    """Return a cohort. An effect that `fades` falls from a ratio of 2.5 to 1.4."""
    n = design.n_rows
    x = rng.standard_normal(n)
    if design.kind == "skewed":
        x = (rng.gamma(4, size=n) - 4) / 2
    z = rng.binomial(1, 1 / (1 + np.exp(-0.5 * x)))
    site = rng.integers(0, 3, n) * (design.kind == "late")
    hazard = rng.exponential(size=n) * np.exp(-0.5 * (z - 0.5) - 0.2 * site)
    event = hazard * np.exp(-EFFECT * x)
    if fades:
        by_half = 0.5 * 2.5**x
        event = np.where(hazard < by_half, hazard / 2.5**x, 0.5 + (hazard - by_half) / 1.4**x)
    if design.kind == "misread":
        z = rng.binomial(1, np.where(z, RATES["sensitivity"], 1 - RATES["specificity"]))
    w, again = x + rng.normal(0, ERROR_SD, (2, n))
    data = pd.DataFrame({"w": w, "z": z, "site": site, "weight": rng.uniform(0.5, 2, n)})
    data["again"] = pd.Series(again[: n // 3])
    data["marker"] = pd.Series(x[: n // 3])
    data["entry"] = np.maximum(rng.uniform(-0.5, 0.5, n), 0) * (design.kind == "late")
    data = data.assign(time=np.minimum(event, END), died=event < END)
    return data[data.time > data.entry]


def fit(design, rng, fades=False):
    data = simulate(design, rng, fades)
    options = {"family": "cox", "status": "died", **design.options}
    return meboost.from_formula(f"time ~ {design.terms}", data, **options).fit_corrected()


def rejects(results):
    """Say whether the exposure's test and the global one reject at 5%."""
    return results.test_proportional_hazards().pvalue.filter(regex="w|GLOBAL").to_numpy() < 0.05


def study(design, rng):
    """Return what one study of a true model finds, and whether one of a fading effect rejects."""
    results = fit(design, rng)
    risks = np.exp(EFFECT * PEOPLE.w + 0.5 * (PEOPLE.z - 0.5))
    truth = np.exp(-np.outer(risks, TIMES)).ravel()
    found = dict(zip(["level", "global level"], rejects(results), strict=True))
    found["naive level"] = rejects(results.naive)[0]
    for conf_type in ("log", "log-log"):
        frame = results.survival_frame(PEOPLE, TIMES, conf_type=conf_type)
        found[conf_type] = ((frame.lower <= truth) & (truth <= frame.upper)).to_numpy()
    return found


def attempts(function, count):
    """Return the outcome of each study that has an estimate."""
    outcomes = (attempt(function) for _ in range(count))
    return [outcome for outcome in outcomes if outcome is not None]


def measure(design, n_studies, rng):
    studies = pd.DataFrame(attempts(lambda: study(design, rng), n_studies))
    power = attempts(lambda: rejects(fit(design, rng, fades=True))[0], max(n_studies // 5, 1))
    row = {name: studies[name].mean() for name in ("level", "global level", "naive level")}
    row["power"] = np.mean(power)
    for conf_type in ("log", "log-log"):
        coverage = np.mean(list(studies[conf_type]), axis=0)
        row |= {conf_type: coverage.mean(), f"{conf_type} least": coverage.min()}
    return row | {"no estimate": 1 - len(studies) / n_studies}


def main(arguments=None):
    options = options_parser(__doc__, 1000).parse_args(arguments)
    for place, name in enumerate(chosen(DESIGNS, options)):
        rng = np.random.default_rng([options.datasets, list(DESIGNS).index(name)])
        row = measure(DESIGNS[name], options.datasets, rng)
        if place == 0:
            print_head("Design", *row)
        print_row(name, *map(percent, row.values()))


if __name__ == "__main__":
    main()
