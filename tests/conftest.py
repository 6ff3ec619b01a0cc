import json

import matplotlib
import pytest
from helpers import DATA, FAMILIES, simulate
from hypothesis import HealthCheck, settings
from statsmodels.genmod import families

from meboost_sm._inference import validation_study

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=15,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def expected():
    return json.loads((DATA / "expected.json").read_text())


@pytest.fixture
def data():
    return simulate()


@pytest.fixture
def fixed_part_weights(monkeypatch):
    """Make later fits weigh validated rows as the first did, as the sandwich takes them to."""
    first_weights = []
    optimal = validation_study._optimal_weights

    def fixed_weights(*arguments):
        if not first_weights:
            first_weights.append(optimal(*arguments))
        return first_weights[0]

    monkeypatch.setattr(validation_study, "_optimal_weights", fixed_weights)


@pytest.fixture(autouse=True)
def fresh_binomial(monkeypatch):
    """statsmodels writes a model's trials into its family, which would reach the next test."""
    monkeypatch.setitem(FAMILIES, "binomial", families.Binomial())
