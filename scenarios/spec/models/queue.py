"""Queues, which are given by their arrival and service laws."""

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_serializer

from ... import limits
from ...checks.row_sums import distribution
from ...errors import ScenarioError
from ...fields.arrays import Array, Count, Positive, Vector, form, to_whole
from ...fields.lists import VectorLevel
from ...fields.messages import within
from ...fields.record import one_or_more
from ..features import BOTH_TIMES, MATRIX_QUEUES, Feature
from ..laws import Process
from ..laws.law import Law
from ..laws.marked import BMAP
from .combinations import refuse_meaningless
from .customers import DISCIPLINES, Bulk, CustomerClass, Discipline
from .model import SEVERAL_CLASSES, LevelModel, StartVector
from .queue_classes import SingleServerMoves
from .queue_laws import require_laws_fit

_MOST_JOINT_PHASES = 256
"""The search for closed classes is cubic in the pairs of phases. With more it would slow down loading."""
_SEARCHED = (BOTH_TIMES | MATRIX_QUEUES) - {Feature.SEVERAL_SERVERS}
"""The features that this search knows of."""
_UNBOUNDED = ("inf", "infinite", "infinity", "∞")
_OPTIONAL_KEYS = {
    "capacity": Feature.CAPACITY,
    "batch": Feature.BATCHES,
    "bulk": Feature.BULK,
    "patience": Feature.PATIENCE,
    "retrial_rate": Feature.RETRIALS,
    "vacation": Feature.VACATIONS,
    "population": Feature.POPULATION,
    "classes": Feature.CLASSES,
}


def _server_count(value: Any) -> float:
    return math.inf if str(value).strip().lower() in _UNBOUNDED else to_whole(value, 1, limits.SERVERS)


_Servers = Annotated[
    int,
    PlainValidator(_server_count),
    PlainSerializer(lambda count: "inf" if count == math.inf else count),
    form("whole"),
]
_Classes = Annotated[
    tuple[CustomerClass, ...], BeforeValidator(one_or_more), Field(min_length=1, max_length=limits.CLASSES)
]
if TYPE_CHECKING:  # only methods that declare `Feature.CLASSES` can meet a None
    _UnlessClasses = Law
else:
    _UnlessClasses = Process | None


class Queue(LevelModel):
    """A queue. The level is the number of customers in the system.

    Renewal service starts afresh for each customer; MAP and RAP service is frozen while the server is idle
    or off. Under `n_policy = N` all servers go off when the system empties, and on when it holds N. In a
    slot departures come first, and an arrival is served from the next slot on. docs/reference/scenarios.md
    gives the rules of the other keys in full.

    Args:
        arrival: The law of the times between arrivals. With `classes` it is an `MMAP`, or None.
        service: The law of the service times. With `classes` it is None.
        servers: Their number, or "inf", which is held as `math.inf`. More than one rules out MAP, RAP and
            ME service.
        capacity: The most customers in the system, those in service included. By default there is no limit.
        n_policy: The number of customers at which the servers go on.
        batch: The chances that an arrival brings 1, 2, ... customers. As many are admitted as fit.
        bulk: `(a, b)`: a server waits for a customers and takes up to b, who leave together.
        patience: The law of the time after which a customer whose service has not begun leaves.
        retrial_rate: There is no waiting room, and each blocked customer tries again at this rate.
        vacation: The law of the vacations that the one server takes while the system is empty.
        population: The number of sources. The Poisson rate is that of each one outside the system.
        classes: The `CustomerClass`es, of which the first has the highest priority.
        discipline: The order of service.
        time: "continuous" or "discrete".

    Raises:
        ScenarioError: A law is not for that kind of time, or the keys do not fit together.

    >>> from qbdlab.scenarios import Erlang, Poisson
    >>> Queue(arrival=Poisson(rate=1), service=Erlang(phases=2, mean="2/3"), capacity=20).top
    20
    """

    kind: Literal["queue"] = "queue"
    arrival: _UnlessClasses = cast(Law, None)
    service: _UnlessClasses = cast(Law, None)
    servers: _Servers = 1
    capacity: Count | None = None
    n_policy: Count = 1
    batch: Vector | None = None
    bulk: Bulk | None = None
    patience: Process | None = None
    retrial_rate: Positive | None = None
    vacation: Process | None = None
    population: Count | None = None
    classes: _Classes | None = None
    discipline: Discipline = "fcfs"

    phase_owner = "the arrival process"

    @classmethod
    def _expand(cls, fields: dict[str, Any]) -> dict[str, Any]:
        unbounded = str(fields.get("capacity")).strip().lower() in (*_UNBOUNDED, "none")
        return fields | {"capacity": None} if unbounded else fields

    @model_serializer(mode="wrap")
    def _without_default_discipline(self, write: Any) -> Any:
        """A queue that names no discipline keeps the content hash that it has in stored results."""
        return {key: value for key, value in write(self).items() if (key, value) != ("discipline", "fcfs")}

    def _check(self) -> None:
        require_laws_fit(
            self.laws, self.classes, batch=self.batch is not None, population=bool(self.population)
        )
        self._mend_group_sizes()
        refuse_meaningless(self._keys_by_feature())
        self._mend_laws()
        for key, law in self.laws.items():
            if key.endswith("service") and self.servers > 1 and (law.signed or not law.independent):
                raise ScenarioError(f'servers: several servers need phase-type service, not "{law.kind}"')
        for key, needed in (("n_policy", self.n_policy), ("bulk", self.bulk[0] if self.bulk else 1)):
            for limit in ("capacity", "population"):
                if needed > (most := getattr(self, limit) or math.inf):
                    waits = f"is {needed}" if key == "n_policy" else f"waits for {needed}"
                    raise ScenarioError(f"{key}: {waits}, above the {limit} of {most}, so none is served")

    def _mend_group_sizes(self) -> None:
        """Check `batch`, and drop a `batch` or `bulk` whose groups are all single customers."""
        if self.bulk == (1, 1):
            self._amend(bulk=None)
        if self.batch is None:
            return
        if len(self.batch) > limits.BATCH:
            raise ScenarioError(f"batch: has {len(self.batch):,} sizes, above the limit of {limits.BATCH:,}")
        if self.batch.max() >= 2:
            raise ScenarioError("batch: holds the chances of the sizes 1, 2, ...; for pairs write [0, 1]")
        mended, repairs = distribution("batch", self.batch, signed=False)
        self._amend(repairs, batch=mended["batch"] if mended["batch"][1:].any() else None)

    def _mend_laws(self) -> None:
        mended = {}
        for key, law in self.laws.items():
            with within(key):
                mended[key] = law.in_time(self.discrete)
        self._amend(**{key: law for key, law in mended.items() if key in type(self).model_fields})
        if self.classes:
            classes = [
                one._amended(**{key: mended[f"classes[{number}].{key}"] for key, _ in one.laws()})
                for number, one in enumerate(self.classes, 1)
            ]
            self._amend(classes=tuple(classes))

    @property
    def laws(self) -> dict[str, Law]:
        """Each of the queue's laws, by its key: "arrival", "patience" or "classes[2].service", say."""
        laws = {key: getattr(self, key) for key in ("arrival", "service", "patience", "vacation")}
        for number, one in enumerate(self.classes or (), 1):
            laws |= {f"classes[{number}].{key}": law for key, law in one.laws()}
        return {key: law for key, law in laws.items() if law is not None}

    def with_law(self, key: str, law: Law) -> "Queue":
        """A copy of the queue with `law` under one of the keys of `laws`."""
        classes = [
            one.replace(**{own: law for own, _ in one.laws() if key == f"classes[{number}].{own}"})
            for number, one in enumerate(self.classes or (), 1)
        ]
        return self.replace(classes=classes) if key.startswith("classes") else self.replace(**{key: law})

    @property
    def arrivals(self) -> tuple[Law, ...]:
        """The independent streams of arrivals: the queue's own, or one for each class."""
        return tuple(law for key, law in self.laws.items() if key.endswith("arrival"))

    @property
    def services(self) -> tuple[Law, ...]:
        """The service law of each class. A queue without classes counts as having one."""
        return tuple(law for key, law in self.laws.items() if key.endswith("service"))

    def class_index(self, name: str | None) -> int | None:
        """The place in `classes`, from 0, of the class that a measure names. None stands for all classes."""
        return None if name is None else [one.name for one in self.classes or ()].index(name)

    @property
    def signed(self) -> bool:
        """Whether a law is a RAP or ME."""
        return any(law.signed for law in self.laws.values())

    def _own_features(self) -> dict[Feature, bool]:
        return dict.fromkeys(self._keys_by_feature(), True) | {
            Feature.QUEUE: True,
            Feature.CORRELATED_ARRIVALS: not all(law.independent for law in self.arrivals),
            Feature.GENERAL_LAW: not all(law.has_matrix_form for law in self.laws.values()),
        }

    def _keys_by_feature(self) -> dict[Feature, str]:
        """The features that one key gives the queue, each with that key as messages quote it."""
        keys = {feature: key for key, feature in _OPTIONAL_KEYS.items() if getattr(self, key) is not None}
        if self.discrete:
            keys[Feature.SLOTS] = 'time = "discrete"'
        if self.servers == math.inf:
            keys[Feature.INFINITE_SERVERS] = 'servers = "inf"'
        elif self.servers > 1:
            keys[Feature.SEVERAL_SERVERS] = f"servers = {self.servers}"
        if self.n_policy > 1:
            keys[Feature.N_POLICY] = "n_policy"
        if self.discipline in DISCIPLINES:
            keys[DISCIPLINES[self.discipline]] = f'discipline = "{self.discipline}"'
        for key, law in self.laws.items():
            if isinstance(law, BMAP):
                keys[Feature.BATCHES] = f'{key}.kind = "bmap"'
            elif key.endswith("service") and not law.independent:
                keys[Feature.CORRELATED_SERVICE] = f'{key}.kind = "{law.kind}"'
        return keys

    @property
    def top(self) -> int | None:
        """The highest level, or None if there is none."""
        return min((most for most in (self.capacity, self.population) if most), default=None)

    def phases(self, level: int) -> int:
        """How many phases a measure can tell apart. At every `level` these are the arrival phases."""
        return self.arrival.phase_count(self.discrete) if "arrival" in self.laws else 1

    def start_vectors(self, level: int | VectorLevel) -> dict[str, StartVector]:
        """`arrival_phase` and `service_phase`, at every `level`, if the queue has these laws itself."""
        by_size = self.discipline in ("sjf", "srpt")  # there a service time is drawn whole, on arrival
        return {
            f"{key}_phase": StartVector(
                owner=f"the {key} process",
                phases=law.phase_count(self.discrete),
                signed=law.signed,
                default=partial(self._initial, key),
            )
            for key, law in self.laws.items()
            if key == "arrival" or (key == "service" and not by_size)
        }

    def _initial(self, key: str) -> Array:
        """The default phase vector of a law. A fault names the law's key."""
        with within(key):
            return self.laws[key].initial(self.discrete)

    def require_server_may_be_off(self, level: int | VectorLevel) -> None:
        """Raise a `ScenarioError` unless `level` is below `n_policy`, or the server takes vacations."""
        if self.vacation is None and self._coordinates(level)[0] >= self.n_policy:
            raise ScenarioError(f"can be off only below n_policy = {self.n_policy}, not at level {level}")

    def require_one_class(self) -> None:
        """Raise a `ScenarioError` if a law has several closed classes, or if the two together have."""
        for key in self.laws:
            self._initial(key)
        if self._can_search_joint_classes() and self._single_server_moves().has_several_classes():
            raise ScenarioError(SEVERAL_CLASSES)

    def _can_search_joint_classes(self) -> bool:
        """Whether to search for classes that arrivals and service form together, as two cycles can."""
        if all(law.independent for law in self.services) and not self.discrete:
            return False  # the queue can always drain, and then forgets its service phase
        if not self.features <= _SEARCHED:
            return False
        return math.prod(law.phase_count(self.discrete) for law in self.laws.values()) <= _MOST_JOINT_PHASES

    def _single_server_moves(self) -> SingleServerMoves:
        matrices = (*self.arrival.matrices(self.discrete), *self.service.matrices(self.discrete))
        D0, D1, S0, S1 = (matrix != 0 for matrix in matrices)
        return SingleServerMoves(D0, D1, S0, S1, self.discrete, self.capacity, self.n_policy)
