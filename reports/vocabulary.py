"""How the reports speak of each kind of measure. A new kind gets one line here.

Reports are made from stored definitions, of any release, so they go by the kind's name and not by its class.
"""

from typing import Any, NamedTuple


class Wording(NamedTuple):
    """What a reader is told of one kind of measure.

    Attributes:
        quantity: What it measures.
        x_name: What its column `x` holds.
        probability: Whether its values are probabilities, of which small ones get a log scale.
        long_run: What it is called where it has no start.
        x_continuous: Whether `x` could take any value between those asked for, so that a band may join them.
        x_ordered: Whether a curve along `x` means anything.
        logarithmic: Whether its values belong on a log scale however large they are.
    """

    quantity: str
    x_name: str = "x"
    probability: bool = False
    long_run: str = "stationary"
    x_continuous: bool = False
    x_ordered: bool = True
    logarithmic: bool = False


_WORDINGS = {
    "level_distribution": Wording("P(level = x)", "level", probability=True),
    "phase_distribution": Wording("P(phase = x)", "phase", probability=True),
    "mean_level": Wording("E[level]", "coordinate", x_ordered=False),
    "expectation": Wording("E[f(level, phase)]"),
    "loss_probability": Wording("share of arrivals lost", probability=True),
    "abandonment_probability": Wording("share of the admitted who abandon", probability=True),
    "waiting_time": Wording("P(wait ≤ x)", probability=True, x_continuous=True),
    "mean_waiting_time": Wording("E[wait]"),
    "reward": Wording("expected reward", long_run="long-run rate"),
    "deviation": Wording("deviation from the long run", "level"),
    "first_passage": Wording("mean first passage time", "level"),
    "throughput": Wording("customers served", long_run="long-run rate"),
    "mean": Wording("E[{}]", "coordinate", x_ordered=False),
    "variance": Wording("Var[{}]"),
    "moment": Wording("E[({})^order]", "order", x_ordered=False),
    "distribution": Wording("P({} ≤ x)", probability=True, x_continuous=True),
    "tail": Wording("P({} > x)", probability=True, x_continuous=True, logarithmic=True),
    "quantile": Wording("p-quantile of the {}", "p"),
}
"""In a statistic's words, {} stands for its quantity."""


def wording_of(definition: dict[str, Any]) -> Wording:
    """The words for a measure. A kind from a later release goes by its name, and nothing is assumed of it."""
    kind, quantity = str(definition.get("kind", "")), str(definition.get("of", "")).replace("_", " ")
    if kind not in _WORDINGS:
        return Wording(kind)
    if "to" in definition:
        quantity += f" to level {definition['to']}"
    wording = _WORDINGS[kind]
    is_count = quantity in ("level", "queue length", "busy servers")
    return wording._replace(
        quantity=wording.quantity.format(quantity), x_continuous=wording.x_continuous and not is_count
    )
