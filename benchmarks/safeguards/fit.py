"""What each guard and tuned constant of ``fit`` buys.

Run ``python -m benchmarks.safeguards.fit``. Each variant patches private names of the package, and
fits the same studies with the same folds as the default. A cell is the change in the geometric mean
of the error, with its Monte Carlo error; it is blank where no fit changed. "Worst" is the largest
ratio of errors in any study, and "Warned" is the change in the number of studies that warned.
"Time" is the ratio of processor times, for the variants that search again.
"""

import argparse
import pkgutil
import re
import time
import warnings
import zlib
from contextlib import ExitStack
from math import ceil
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from meboost_sm._selection import scoring, search

from ..common import print_head, print_row, with_warnings
from ..designs import JUDGED, JudgedDesign, JudgedStudy

SEED = 20_261_224
STUDIES_PER_SAVE = 10
RULES = "_selection.rules."
SCORING = "_selection.scoring."
RESCALING = "_selection.rescaling."
PATHS = "_selection.paths."
SEARCH = "_selection.search."
EXPANSION = "_selection.expansion."
EXPANSION_SCORING = "_selection.expansion_scoring."
TAILS = "_score.tails."
FAMILIES = "_score.families."
NONLINEAR = "poisson|gamma|wald|binomial|cox"
# Variants that follow the paths again are dear, so most are tried on the quickest designs.
QUICK = "(paper|special|populations).*gaussian"
LONG = "(special|populations).*gaussian"
CURVED = "200 rows.*(poisson|binomial)|n=300"


class Variant(NamedTuple):
    """New values for some names, tried on the designs that match the pattern `where`."""

    name: str
    patches: dict[str, Any]
    where: str = ""


def with_fields(function, **values):
    """Return `function`, with some fields of the record that it returns set to constants."""

    def changed(*arguments):
        record = function(*arguments)
        filled = {name: np.full_like(getattr(record, name), values[name]) for name in values}
        return record._replace(**filled)

    return changed


def factor_range(low, high):
    return {
        module + name: value
        for module in (RESCALING, RULES)
        for name, value in (("MIN_FACTOR", low), ("MAX_FACTOR", high))
    }


_BOUND = SCORING + "RowScorer.regression_calibration"
_never_zero = {
    SCORING + name: with_fields(getattr(scoring, name), reached_zero=False)
    for name in ("rescale", "rescale_quadratic")
}


def _as_fitted(scorer, eta, q):
    return scorer._block_deviance(scorer.sample.family, eta, q)


def _uncorrected_scores(scorer, points, rescaled):
    return scorer._quadratic.score(points, rescaled)


# These act only after the candidates are scored, so the default's candidates are reused.
CHOOSING_VARIANTS = [
    Variant("No test against the empty model", {RULES + "_EMPTY_MODEL_MARGIN": -np.inf}),
    Variant("That test at 2 standard errors", {RULES + "_EMPTY_MODEL_MARGIN": 2}),
    Variant("The observed choice is never replaced", {RULES + "_REPLACEMENT_MARGIN": 1e9}),
    Variant("Replacement at 0 standard errors", {RULES + "_REPLACEMENT_MARGIN": 0}),
    Variant("Replacement at 1", {RULES + "_REPLACEMENT_MARGIN": 1}),
    Variant("Replacement at 3", {RULES + "_REPLACEMENT_MARGIN": 3}),
    Variant("A rising factor is trusted", {SEARCH + "distrusting_larger_factors": lambda c: c}),
    Variant("No attenuation bound", {_BOUND: lambda *_: None}, NONLINEAR),
    Variant("No bound on the factor", {RULES + "_MAX_FACTOR_RATIO": np.inf}, NONLINEAR),
    Variant("That bound at 1.1", {RULES + "_MAX_FACTOR_RATIO": 1.1}, NONLINEAR),
    Variant(
        "The final factor is not bounded", {RULES + "_final_factor": lambda f, *_: f}, NONLINEAR
    ),
    Variant("One scoring step in the bound", {"_selection.bound._SCORING_STEPS": 1}, NONLINEAR),
    Variant("Cox: no mean of the two factors", {FAMILIES + "cox.BALANCED_EVENTS": 0}, "cox"),
    Variant("Cox: balanced at 1,000 events", {FAMILIES + "cox.BALANCED_EVENTS": 1000}, "cox"),
    Variant("No cap on the error", {SEARCH + "cap_error": lambda problem, _: problem}),
    Variant("Every column's end is tested", {TAILS + "_MIN_ENLARGEMENT": 1}, NONLINEAR),
    Variant("One tilt", {TAILS + "_TILTS": (2,)}, NONLINEAR),
    Variant("That test at the level 0.001", {TAILS + "_TEST_LEVEL": 1e-3}, NONLINEAR),
    Variant("No finer step", {SEARCH + "_MIN_REFINEMENT": np.inf}),
]
REFITTING_VARIANTS = [
    Variant("No rescaling", factor_range(1, 1), QUICK),
    Variant("Factors from 1", factor_range(1, 2), QUICK),
    Variant("Factors from 0.25 to 4", factor_range(0.25, 4), QUICK),
    Variant(
        "Unreliable candidates are trusted",
        {SCORING + "MIN_RELIABILITY": -np.inf},
        QUICK + "|low rel|overstated",
    ),
    Variant("A deviance of zero is trusted", _never_zero, QUICK + "|low rel|overstated"),
    Variant("A grid of 3 factors", {RESCALING + "_GRID_POINTS": 3}, CURVED),
    Variant("One refinement of the factor", {RESCALING + "_REFINEMENTS": 1}, CURVED),
    Variant(
        "Kept terms' error is ignored",
        {SCORING + "Scorer._error_variance_of_kept": lambda *_: 0.0},
        "kept",
    ),
    Variant(
        "Wald: no surrogate",
        {FAMILIES + "log_link.Wald.surrogate": property(lambda family: family)},
        "(rows|populations).*wald",
    ),
    Variant(
        "Wald: the corrected intercept",
        {SCORING + "RowScorer._observed_deviance": _as_fitted},
        "(rows|populations).*wald",
    ),
    Variant(
        "Binomial: ranked by observed deviance",
        {FAMILIES + "binomial._WIDENING_RATE": 0},
        "(rows|populations).*binomial",
    ),
    Variant(
        "Candidates 2.5 times as far apart",
        {PATHS + "_SPACING": 10, PATHS + "_RELATIVE_SPACING": 0.1},
        QUICK,
    ),
    Variant("No overshoot", {PATHS + "_OVERSHOOT": 1}, QUICK),
    Variant(
        "No closer candidates on a finer step", {SEARCH + "_REFINED_SPACING": np.inf}, "dominant"
    ),
    Variant("Twice the step", {"_boosting.step_size.DEFAULT_STEP": 0.01}, QUICK),
    Variant(
        "No stop on divergence",
        {FAMILIES + "quadratic.Quadratic.divergence_bound": lambda *_: -1e300},
        "scenario 6|low rel.*gaussian",
    ),
    Variant(
        "The step follows any residuals",
        {FAMILIES + "log_link.LogLink.max_residual_scale": np.inf},
        "populations.*visits|rare counts",
    ),
    Variant("50 blocks", {"_selection.blocks._N_BLOCKS": 50}, "many rows"),
    Variant("Paths of at most 1,000 steps", {"_boosting.single_path.DEFAULT_LENGTH": 1000}, LONG),
]
# These are tried on the tall designs, and no others are.
EXPANSION_VARIANTS = [
    Variant("The expansion is not checked", {EXPANSION + "_holds": lambda *_: True}),
    Variant("That check at 0.75 SD", {EXPANSION + "MAX_SCORE_ERROR": 0.75}),
    Variant("No second expansion", {EXPANSION + "MAX_EXPANSIONS": 1}),
    Variant("The root is found exactly", {"_boosting.expansion._CLOSE_TO_ROOT": 1e-6}),
    Variant(
        "The expansion's deviance is not corrected",
        {EXPANSION_SCORING + "ExpansionScorer._own_scores": _uncorrected_scores},
    ),
    Variant("That correction has no limit", {EXPANSION_SCORING + "_FARTHEST_POSITION": np.inf}),
]
VARIANTS = {
    variant.name: variant for variant in CHOOSING_VARIANTS + REFITTING_VARIANTS + EXPANSION_VARIANTS
}


def reusing_searches() -> dict[str, Any]:
    """Return patches under which the fits of one study share their paths and scores."""
    memory = {}

    def remembered(function, key):
        def call(*arguments):
            full_key = (function, key(*arguments))
            if full_key not in memory:
                memory[full_key] = function(*arguments)
            return memory[full_key]

        return call

    def by_error(folds, blocks, sample, *_):
        return sample.error.values.tobytes()

    def by_step(training, *_):
        return (training.scorer, training.step_size.step)

    return {
        SEARCH + "prepare_training": remembered(search.prepare_training, by_error),
        SEARCH + "explore": remembered(search.explore, by_step),
    }


def require_patched_names() -> None:
    """Refuse to run if any variant, chosen or not, patches a name that the package has lost."""
    for variant in VARIANTS.values():
        for name in variant.patches:
            try:
                pkgutil.resolve_name(f"meboost_sm.{name}")
            except AttributeError:
                raise LookupError(f"{variant.name!r} patches {name}, which is gone.") from None


def fit_with(study: JudgedStudy, patches: dict[str, Any]) -> dict[str, float]:
    """Return the error of a patched fit, infinite if it is refused, and whether it warned."""
    with ExitStack() as stack:
        for name, value in patches.items():
            stack.enter_context(patch(f"meboost_sm.{name}", value))
        start = time.process_time()
        try:
            fit, caught = with_warnings(lambda: study.model.fit(n_jobs=1, progress=False))
        except ValueError:
            return {"error": np.inf, "warned": True}
    seconds = time.process_time() - start
    return {"error": study.error(fit), "warned": bool(caught), "seconds": seconds}


def run_study(design: JudgedDesign, number: int, names: list[str]) -> list[dict[str, Any]]:
    """Return a row for each variant that is tried on one study, beside the default's outcome."""
    warnings.simplefilter("ignore")
    variants = [VARIANTS[name] for name in names]
    label = design.label
    is_tall = design.group == "tall"
    variants = [variant for variant in variants if (variant in EXPANSION_VARIANTS) == is_tall]
    variants = [variant for variant in variants if re.search(variant.where, label)]
    if not variants:
        return []
    study = design.draw(np.random.default_rng([SEED, zlib.crc32(label.encode()), number]))
    reuse = reusing_searches()
    default = {f"default_{name}": value for name, value in fit_with(study, reuse).items()}
    return [
        {"variant": variant.name, "group": design.group, "design": label, "number": number}
        | fit_with(study, (reuse if variant in CHOOSING_VARIANTS else {}) | variant.patches)
        | default
        for variant in variants
    ]


def paired_change(log_ratios: pd.Series) -> str:
    """Word the mean of some paired log ratios as a percentage, with its standard error."""
    if not (log_ratios.abs() > 1e-9).any():
        return ""
    change = f"{100 * np.expm1(log_ratios.mean()):+.1f}"
    return change if len(log_ratios) == 1 else f"{change} ± {100 * log_ratios.sem():.1f}"


def print_table(fits: pd.DataFrame) -> None:
    fits = fits[np.isfinite(fits["default_error"])]
    # A refusal or an overflow counts as a thousandfold error.
    ratios = (fits["error"] / fits["default_error"]).fillna(np.inf).clip(upper=1000)
    fits = fits.assign(log_ratio=np.log(ratios))
    groups = fits["group"].unique()
    print_head("Change in error, %", "Studies", *groups, "Worst", "Warned", "Time")
    for name, own in fits.groupby("variant", sort=False):
        cells = [paired_change(own["log_ratio"][own["group"] == group]) for group in groups]
        warned = own["warned"].sum() - own["default_warned"].sum()
        worst = np.exp(own["log_ratio"].max())
        time_ratio = f"{own['seconds'].sum() / own['default_seconds'].sum():.2f}"
        if any(name == variant.name for variant in CHOOSING_VARIANTS):
            time_ratio = ""
        print_row(name, len(own), *cells, f"{worst:.1f}", f"{warned:+d}", time_ratio)


def print_idle_variants(fits: pd.DataFrame) -> None:
    """Name the variants that changed no fit, since a patch misses a name that is no longer read."""
    changed = (fits["error"] != fits["default_error"]).groupby(fits["variant"], sort=False).any()
    if not changed.all():
        print(
            "\nThese changed no fit. Each lacks a design, is needless, or patches an unused name:"
        )
        print("; ".join(changed.index[~changed]))


def main(arguments=None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0, help="scales the number of studies")
    parser.add_argument("--designs", default="", help="a regular expression for their names")
    parser.add_argument("--variants", default="", help="a regular expression for their names")
    parser.add_argument("--save", help="a CSV file for the outcome of every fit")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of processes")
    options = parser.parse_args(arguments)
    require_patched_names()
    names = [name for name in VARIANTS if re.search(options.variants, name)]
    studies = [
        (design, number)
        for design in JUDGED
        if re.search(options.designs, design.label)
        for number in range(max(1, ceil(options.effort * design.count)))
    ]
    # Studies are taken from all designs in turn, so that a saved part of a run is balanced.
    studies.sort(key=lambda study: study[1] / study[0].count)
    tasks = (delayed(run_study)(design, number, names) for design, number in studies)
    rows = []
    for done, new_rows in enumerate(Parallel(options.jobs, return_as="generator")(tasks), 1):
        rows += new_rows
        if options.save and (done % STUDIES_PER_SAVE == 0 or done == len(studies)):
            pd.DataFrame(rows).to_csv(options.save, index=False)
    fits = pd.DataFrame(rows)
    print_table(fits)
    print_idle_variants(fits)


if __name__ == "__main__":
    main()
