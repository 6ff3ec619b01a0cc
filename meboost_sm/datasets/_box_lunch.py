"""A simulated study that resembles the Box Lunch Study. No value in it is real."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utilities import Floats, Seed, require
from ._simulated import SimulatedData

# Covariates within a domain are correlated. Each is "name mean SD"; an SD of 0 marks a
# 0/1 indicator, whose mean is its share.
_DOMAINS = {
    "diet recall": """kcal 2100 380, kcal_breakfast 420 75, kcal_lunch 640 115,
        kcal_dinner 760 135, fat_g 82 15, protein_g 84 15, sugar_g 105 19, fiber_g 20 3.6""",
    "self-reported habits": """sleep_hours 7 0.8, tv_hours_week 16 3.2, exercise_min_week 150 30,
        sitting_hours 8 1.5, restaurant_meals_month 12 2.4, soda_oz_week 60 12,
        snacks_week 13 2.6, water_cups 6 1.2""",
    "eating episodes": """ate_large_amount_days 9 2.6, lost_control_days 8 2.3,
        ate_in_secret_days 5 1.4, guilt_days 9 2.6, long_fast_days 4 1.1,
        food_rules_days 10 2.9, preoccupied_days 7 2""",
    "eating traits": """tfeq_disinhibition 7 2, tfeq_hunger 6 1.7, tfeq_restraint 10 2.9,
        food_craving 38 9, emotional_eating 26 6, external_eating 31 6,
        power_of_food 34 8, mindful_eating 50 10""",
    "body image": """judge_shape 3 0.85, judge_weight 3 0.85, dissatisfied_shape 3.3 0.85,
        dissatisfied_weight 3.3 0.85, body_image_now 5.5 1.1, body_image_ideal 4 0.8,
        fear_of_gain 2.8 0.8""",
    "choice task": """pizza_max_clicks 160 45, pizza_rounds 6 1.7, pizza_share 0.5 0.13,
        reading_max_clicks 140 40, reading_rounds 5.5 1.5, delay_discounting 0.45 0.12,
        stop_signal_ms 230 40, pizza_liking 70 9""",
    "body size": """bmi 29 4.5, weight_kg 84 14, height_cm 169 9, waist_cm 94 12,
        hip_cm 108 10, body_fat_pct 33 7, neck_cm 37 3.5, weight_change_kg 1 3""",
    "clinic": """systolic_bp 121 13, diastolic_bp 77 9, pulse 71 9, glucose 95 10,
        cholesterol 192 32, hdl 54 12, triglycerides 130 35, hba1c 5.4 0.35""",
    "accelerometer": """steps_day 7600 2000, light_min 270 60, moderate_min 32 9,
        vigorous_min 8 2.3, sedentary_min 560 80, wear_hours 14 1.2, active_kcal 420 110""",
    "mood": """depression_score 11 3.2, anxiety_score 9 2.6, stress_score 16 4.5,
        self_esteem 21 4, impulsivity 60 10, social_support 62 11, life_satisfaction 24 5""",
    "work": """work_hours 41 6, commute_min 27 8, lunch_break_min 36 9, years_in_job 9 2.6,
        job_strain 30 7, cafeteria_days_month 8 2.3, packed_lunch_days_month 10 2.9,
        shift_work 0.18 0""",
    "home": """home_meals_week 12 3, fruit_items_home 7 2, snack_items_home 9 2.6,
        grocery_usd_week 130 35, cooking_min_day 42 12, children_at_home 0.42 0,
        lives_alone 0.2 0""",
    "background": """age 43 8, female 0.67 0, income_kusd 76 21, education_years 16 2,
        married 0.56 0, smoker 0.1 0, dieting 0.3 0, enrollment_day 180 52""",
}
# Variance of the true values as a share of that of the measured values.
_RELIABILITY = {"diet recall": 0.5, "self-reported habits": 0.75}
_CORRELATION = 0.3
# Log rate ratios per SD of the true covariate.
_EFFECTS = {
    "kcal": 0.3,
    "sleep_hours": -0.2,
    "ate_large_amount_days": 0.25,
    "lost_control_days": 0.3,
    "tfeq_disinhibition": 0.25,
    "pizza_max_clicks": 0.2,
}
# The log of the expected count when every covariate is at its mean.
_LOG_RATE = 1.0


class _Covariate(NamedTuple):
    """The distribution of a covariate's true values."""

    name: str
    mean: float
    sd: float  # 0 for an indicator

    @property
    def decimals(self) -> int:
        """The decimal places that show three digits of the SD."""
        return max(0, 2 - int(np.floor(np.log10(self.sd))))


def _covariates_of(domain: str) -> list[_Covariate]:
    entries = (entry.split() for entry in _DOMAINS[domain].split(","))
    return [_Covariate(name, float(mean), float(sd)) for name, mean, sd in entries]


def _draw(covariate: _Covariate, shared: Floats, rng: np.random.Generator) -> Floats:
    """Draw true values. `shared` is the normal part that the covariates of a domain share."""
    standardized = shared + np.sqrt(1 - _CORRELATION) * rng.standard_normal(len(shared))
    if covariate.sd == 0:
        return (rng.random(len(shared)) < covariate.mean).astype(int)
    return (covariate.mean + covariate.sd * standardized).round(covariate.decimals)


def simulate_box_lunch(*, n: int = 219, seed: Seed = 0) -> SimulatedData:
    """Simulate a study like the Box Lunch Study, whose real data are not public.

    The count ``binges`` is Poisson in six of 99 covariates. Sixteen covariates are
    self-reported with normal error: eight from a diet recall, with reliability 0.5, and
    eight habits, with reliability 0.75. Names, units and effects are made up.

    Parameters
    ----------
    n : int, default 219
        The number of people.
    seed : int, numpy.random.Generator or None, default 0
        Draws the data.

    Returns
    -------
    SimulatedData
    """
    n = require.whole(n, "n", 1)
    rng = require.generator(seed)
    true = {}
    measured = {}
    delta = {}
    params = {"Intercept": _LOG_RATE}
    for domain in _DOMAINS:
        shared = np.sqrt(_CORRELATION) * rng.standard_normal(n)
        for covariate in _covariates_of(domain):
            name = covariate.name
            true[name] = _draw(covariate, shared, rng)
            measured[name] = true[name]
            if domain in _RELIABILITY:
                delta[name] = covariate.sd**2 * (1 / _RELIABILITY[domain] - 1)
                errors = rng.normal(0, np.sqrt(delta[name]), n)
                measured[name] = (true[name] + errors).round(covariate.decimals)
            params[name] = _EFFECTS.get(name, 0.0) / (covariate.sd or 1)
            params["Intercept"] -= params[name] * covariate.mean

    log_rate = params["Intercept"] + sum(params[name] * true[name] for name in _EFFECTS)
    binges = rng.poisson(np.exp(log_rate))
    data = pd.DataFrame({"binges": binges, **measured})
    true_data = pd.DataFrame({"binges": binges, **true})
    description = "simulated to resemble the Box Lunch Study"
    return SimulatedData(data, pd.Series(delta), pd.Series(params), true_data, description)
