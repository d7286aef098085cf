"""Which kinds of law may stand under which keys of a queue."""

from collections.abc import Mapping, Sequence

from ...errors import ScenarioError
from ...fields.messages import within
from ...fields.record import require_distinct
from ..laws.exponential import Exponential
from ..laws.law import Law
from ..laws.marked import BMAP, MMAP, MarkedProcess
from .customers import CustomerClass


def require_laws_fit(
    laws: Mapping[str, Law], classes: Sequence[CustomerClass] | None, *, batch: bool, population: bool
) -> None:
    """Raise a `ScenarioError` for a law that is missing, or is of a kind that its key cannot take.

    Args:
        laws: As in `Queue.laws`.
        classes: The queue's classes, if it has any.
        batch: Whether it has the key `batch`.
        population: Whether it has the key `population`.
    """
    if classes:
        _require_laws_of_classes(laws, classes)
    elif missing := [key for key in ("arrival", "service") if key not in laws]:
        raise ScenarioError("\n".join(f"{key}: is missing" for key in missing))
    for key, law in laws.items():
        if isinstance(law, MMAP) and not (key == "arrival" and classes):
            raise ScenarioError(f'{key}: an "mmap" is the arrival of a queue with classes')
        if not key.endswith("arrival"):
            if isinstance(law, MarkedProcess):
                raise ScenarioError(f'{key}: a "{law.kind}" is for arrival only')
            if key in ("patience", "vacation") and not law.independent:
                raise ScenarioError(f'{key}: its times are independent, so it cannot be a "{law.kind}"')
        elif batch and isinstance(law, BMAP):
            raise ScenarioError(f'batch: has no meaning with {key}.kind = "bmap", which has its own sizes')
        elif population and not isinstance(law, Exponential):
            raise ScenarioError(f'population: needs {key} to be "poisson", and not "{law.kind}"')


def _require_laws_of_classes(laws: Mapping[str, Law], classes: Sequence[CustomerClass]) -> None:
    with within("classes"):
        require_distinct((one.name for one in classes), "the name")
    if "service" in laws:
        raise ScenarioError("service: has no meaning with classes, each of which has its own")
    shared = laws.get("arrival")
    if shared is not None and not isinstance(shared, MMAP):
        raise ScenarioError(
            f'arrival: with classes it is an "mmap" or is left out, and not a "{shared.kind}"'
        )
    if shared is not None and len(shared.D) != len(classes):
        raise ScenarioError(
            f"arrival: has {len(shared.D)} matrices in D, but there are {len(classes)} classes"
        )
    for number, one in enumerate(classes, 1):
        key = f"classes[{number}].arrival"
        if shared is None and one.arrival is None:
            raise ScenarioError(f'{key}: is missing; give each class its own, or the queue an "mmap"')
        if shared is not None and one.arrival is not None:
            raise ScenarioError(f'{key}: has no meaning with arrival.kind = "mmap", which feeds every class')
        if shared is not None and not (shared.initial() @ shared.D[number - 1]).any():
            raise ScenarioError(
                f"arrival: D[{number}] brings no customer of classes[{number}] in the long run"
            )
