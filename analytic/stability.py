"""Drift and stability."""

from ..scenarios import Scenario


def check_stability(scenario: Scenario) -> None:
    """Raise `InputError` if the model has no finite value for one of the scenario's measures."""
