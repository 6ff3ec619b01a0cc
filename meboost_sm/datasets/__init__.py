"""Simulated data with known coefficients."""

from ._box_lunch import simulate_box_lunch
from ._scenarios import SCENARIOS, simulate_scenario
from ._simulated import SimulatedData

__all__ = ["SCENARIOS", "SimulatedData", "simulate_box_lunch", "simulate_scenario"]
