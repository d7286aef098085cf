"""A model in a few characters: Kendall's notation for a queue, and the name of its family for any other.

This works from the stored definition and not from a `Scenario`, so results from any release can be shown.
"""

from typing import Any

Table = dict[str, Any]

_FAMILIES = {
    "qbd": "QBD",
    "marked-qbd": "marked QBD",
    "rap-qbd": "RAP-QBD",
    "multi-qbd": "multi-dimensional QBD",
    "banded": "banded chain",
    "fluid": "fluid queue",
}
_LETTERS = {"poisson": "M", "exponential": "M", "deterministic": "D", "geometric": "Geo"}
_MATRIX_LAWS = ("ph", "me", "map", "rap", "bmap", "mmap")
"""These go by their own names, as MAP, and in slots as D-MAP."""
_DISCIPLINES = {
    "lcfs": "LCFS",
    "random": "random order",
    "sjf": "SJF",
    "srpt": "SRPT",
    "sharing": "PS",
    "priority": "priority",
    "preemptive": "preemptive priority",
}


def notation(model: Any) -> str:
    """The model as "M[X]/E2/3/10+D, LCFS" or "fluid queue". It is empty for a kind that is not known."""
    if not isinstance(model, dict):
        return ""
    if model.get("kind") != "queue":
        family = _FAMILIES.get(str(model.get("kind")), "")
        return f"{family} in slots" if family and model.get("time") == "discrete" else family
    return ", ".join([_kendall(model), *_further_features(model)])


def _kendall(queue: Table) -> str:
    """A/S/c/K/N+P, without the places at the end that are unlimited."""
    slots = queue.get("time") == "discrete"
    arrivals, services = (
        {_letter(law, slots) for law in _laws(queue, key)} for key in ("arrival", "service")
    )
    # Only Poisson streams merge into a stream of their own kind.
    merged = len(_laws(queue, "arrival")) == 1 or arrivals == {"M"}
    arrival = arrivals.pop() if merged else "G"
    service = services.pop() if len(services) == 1 else "G"
    if queue.get("batch"):
        arrival += "[X]"
    if isinstance(queue.get("bulk"), list):
        service += f"[{','.join(map(str, queue['bulk']))}]"
    servers = queue.get("servers", 1)
    places = [arrival, service, "∞" if servers == "inf" else servers]
    if queue.get("capacity") or queue.get("population"):
        places.append(queue.get("capacity") or "∞")
    if queue.get("population"):
        places.append(queue["population"])
    patience = f"+{_letter(queue['patience'], slots)}" if queue.get("patience") else ""
    return "/".join(map(str, places)) + patience


def _laws(queue: Table, key: str) -> list[Any]:
    """The queue's own law, or else that of each class."""
    return [queue[key]] if queue.get(key) else [one.get(key) for one in _classes(queue)]


def _classes(queue: Table) -> list[Table]:
    classes = queue.get("classes")
    return [one for one in classes if isinstance(one, dict)] if isinstance(classes, list) else []


def _letter(law: Any, slots: bool) -> str:
    match law:
        case {"kind": "erlang", "phases": phases}:
            return "M" if phases == 1 else f"E{phases}"
        case {"kind": "hyperexponential", "rates": list(rates)}:
            return "M" if len(rates) == 1 else f"H{len(rates)}"
        case {"kind": str(kind)} if kind in _MATRIX_LAWS:
            return f"D-{kind.upper()}" if slots else kind.upper()
        case {"kind": str(kind)} if kind in _LETTERS:
            return _LETTERS[kind]
    return "G"


def _further_features(queue: Table) -> list[str]:
    """What the notation has no place for."""
    classes, discipline = _classes(queue), _DISCIPLINES.get(str(queue.get("discipline")), "")
    features = {
        f"{len(classes)} classes": len(classes) > 1,
        discipline: discipline,
        "retrials": queue.get("retrial_rate"),
        "vacations": queue.get("vacation"),
        "N-policy": queue.get("n_policy", 1) != 1,
    }
    return [words for words, applies in features.items() if applies]
