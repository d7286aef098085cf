"""The *shocks* of a queue: single intervals, batches and bursts that can be far larger than the usual ones.

The laws give the chance of each size. What follows is bounded by treating customers as a fluid: the line
grows while a server is held up, and then drains at the rate of the spare capacity.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ....scenarios import Array, Feature, Law, Queue, Renewal
from ...engines.draws import keys_of, survival_on_grid
from ...engines.events.traffic import arrival_blocks, batch_rates, class_loads, class_rates, largest_batch
from ...experiments.mixing import slowest_time
from ..hidden_modes import HiddenMode, modes_of

_OCTAVES, _STEPS = range(-1, 120), 4
_BURST_SIZES = 2.0 ** np.arange(-1, 10, 1 / _STEPS)
"""As multiples of their mean. They are taken to be exponential."""
_SLOWEST_RECOVERY = 100
"""Times the size of a shock, in a queue that is overloaded and never recovers."""
_BUSY_PERIODS = 4
"""So many times a mean stand in for a time that has a long tail, and of which a power may be asked."""


class Aftermath(NamedTuple):
    """Bounds on what follows a shock, for each of its sizes."""

    duration: Array
    """Until the queue has recovered."""
    level: Array
    """The most customers that it adds."""
    wait: Array
    """The longest wait that it adds."""
    victims: Array
    """The watched customers whose wait it changes."""
    own_time: Array
    """The stay of the one customer who brings it."""
    empties: bool = False
    """Whether it leaves the queue empty for its duration, rather than fuller."""
    share: float = 1.0
    """The most that it changes a probability, while it lasts."""
    brings_customers: bool = False
    stands_aside: bool = False
    """Whether it is one customer who waits, and keeps nobody else out meanwhile."""


class Shock(NamedTuple):
    """Something that is drawn at `rate`, and is larger than each of `sizes` with the chance `survival`."""

    words: str
    """With a place for a size."""
    rate: float
    sizes: Array
    survival: Array
    aftermath: Callable[[Array], Aftermath]
    tail_index: float = math.inf
    of_watched: bool = False
    """Whether it is the service of a watched customer."""


class Fluid:
    """The queue as a fluid, seen from the `watched` class."""

    def __init__(self, queue: Queue, watched: int | None) -> None:
        self.queue, self.watched, self.slowest = queue, watched, slowest_time(queue)
        loads, self.rates = class_loads(queue), class_rates(queue)
        self.shielded = watched is not None and queue.discipline == "preemptive" and queue.top is None
        """Whether later classes are nothing to the watched one."""
        by_class = watched is not None and queue.discipline in ("priority", "preemptive")
        self._offered = float(loads[: (watched or 0) + 1].sum() if by_class else loads.sum())
        self._work = float(loads.sum() / self.rates.sum())
        self.inflow = float(self.rates.sum() if watched is None else self.rates[watched])
        load = self._offered / queue.servers
        self.amplification = 1 / (1 - load) if load < 1 else _SLOWEST_RECOVERY
        self.room = float(queue.top or math.inf)
        """The most customers that a shock can leave behind."""
        self._patience = None if queue.discipline == "sharing" else queue.patience  # those served never leave
        if self._patience:
            stay = self._patience.moment(1) + self._work
            self.room = min(self.room, 1 + 2 * float(self.rates.sum()) * stay)

    def watches(self, kind: int) -> bool:
        """Whether the measures count this class."""
        return self.watched in (None, kind)

    def held_up(self, time: Array) -> Aftermath:
        """One server is lost for `time`."""
        queue, servers = self.queue, self.queue.servers
        if queue.features & {Feature.INFINITE_SERVERS, Feature.SHARING, Feature.SRPT}:
            return self._made_way_for(time)
        wait, recovery = time / servers, self._recovery(time)
        if servers > 1:
            spare = servers - 1 - self._offered
            wait = np.minimum(wait, self.slowest / spare) if spare > 0 else wait
            wait = np.minimum(wait, self.room * self.slowest / (servers - 1))
        level = np.minimum(1 + self.inflow * wait, self.room)
        victims = self.inflow * (time + recovery)
        if servers == 1 and queue.top and not queue.patience:  # or else those who leave make room for others
            victims = np.minimum(victims, queue.top + self.inflow * recovery)
        if queue.discipline != "fcfs" or queue.retrial_rate:  # the unlucky wait until it is all over
            wait = wait + np.minimum(recovery, wait * self.amplification)
        return Aftermath(time + recovery, level, wait, victims, time, share=self._share_of_one_server())

    def away(self, time: Array) -> Aftermath:
        """The one server is away for `time`, whatever the discipline."""
        duration = time + self._recovery(time)
        wait = time if self.queue.discipline == "fcfs" else duration
        return Aftermath(
            duration, np.minimum(self.inflow * time, self.room), wait, self.inflow * duration, 0 * time
        )

    def flooded(self, customers: Array, time_each: float = 0.0, watched: bool = True) -> Aftermath:
        """So many customers come at once, or one in every `time_each`. They may be of the `watched` class."""
        level = np.minimum(customers, self.queue.top or math.inf)
        wait = level * self._work / self.queue.servers
        duration = self.slowest + wait + self._recovery(level * self._work) + customers * time_each
        wait = wait if self.queue.discipline == "fcfs" and not self.queue.retrial_rate else duration
        return Aftermath(
            duration,
            level,
            wait,
            customers * watched + self.inflow * duration,
            0 * wait,
            brings_customers=True,
        )

    def starved(self, time: Array, source: int) -> Aftermath:
        """Nobody comes from one source for `time`. Those who wait for others to come are left waiting."""
        gathering = max(self.queue.n_policy, (self.queue.bulk or (1,))[0]) - 1
        others = self.inflow * time * (len(self.queue.arrivals) > 1 and source != self.watched)
        return Aftermath(time, 0 * time, time * (gathering > 0), gathering + others, 0 * time, empties=True)

    def stays_on(self, time: Array) -> Aftermath:
        """One customer is willing to wait for `time`, and may have to."""
        queue = self.queue
        if queue.discipline == "fcfs" and not queue.retrial_rate:
            time = np.minimum(time, self.slowest * (1 + self.room / queue.servers))
        time, ones = np.minimum(time, self._offered_wait()), np.ones_like(time)
        victims = ones * self.inflow / self.rates.sum()
        share = 1 / self.room if queue.top else 1.0
        return Aftermath(time, ones, time, victims, 0 * time, share=share, stands_aside=not queue.top)

    def _offered_wait(self) -> float:
        """More than a customer of any patience waits on average: what is left of a busy period, and the time
        for a bulk or an N-policy's number to gather. In an overloaded queue there is no such bound."""
        queue = self.queue
        spare = 1 - float(class_loads(queue).sum()) / queue.servers
        gathering = max(queue.n_policy, (queue.bulk or (1,))[0])
        if spare <= 0:
            return math.inf
        return _BUSY_PERIODS * gathering * largest_batch(queue) * self.slowest / spare**2

    def _made_way_for(self, time: Array) -> Aftermath:
        """Under these disciplines a long job is one more customer for a long time, and blocks nobody."""
        slowdown, ones = self.amplification, np.ones_like(time)
        duration, wait = time * slowdown, self.slowest * slowdown / self.queue.servers
        share = self._share_of_one_server()
        return Aftermath(
            duration, slowdown * ones, wait * ones, self.inflow * duration, duration, share=share
        )

    def _recovery(self, work: Array) -> Array:
        """The time to clear a backlog. A line that is bounded forgets it even at a load of 1."""
        clearing = np.minimum(work * (self.amplification - 1), self.room**2 * self._work)
        return np.minimum(clearing / self.queue.servers, self._deserted_after(work / self._work))

    def _deserted_after(self, customers: Array) -> Array:
        """The time in which so many extra customers leave at any load, if each may at every moment."""
        patience = self._patience
        if not isinstance(patience, Renewal) or patience.signed or not patience.exit().all():
            return np.full_like(customers, np.inf)
        return (2 + np.log1p(customers)) / patience.exit().min()

    def _share_of_one_server(self) -> float:
        spare = self.queue.servers - self._offered
        near_saturation = 1 / spare if spare > 0 and math.isinf(self.room) else 0.0
        return min(1.0, max(2 / math.sqrt(self._offered), near_saturation))


def shocks(fluid: Fluid, takes_vacations: bool = True) -> Iterator[Shock]:
    """All that the queue's laws allow."""
    queue, rates = fluid.queue, fluid.rates
    kinds = len(rates) if not fluid.shielded else (fluid.watched or 0) + 1
    for kind, key in enumerate(keys_of(queue, "service")[:kinds]):
        for shock in _of_law(fluid, key, rates[kind], "times", fluid.held_up):
            yield shock._replace(of_watched=fluid.watches(kind))
    for kind, key in enumerate([] if queue.population else keys_of(queue, "arrival")[:kinds]):
        rate = 1 / queue.laws[key].moment(1, queue.discrete)
        yield from _of_law(fluid, key, rate, "gaps", partial(fluid.starved, source=kind))
        for shock, size in _correlated(queue, key, rate):
            watched = key == "arrival" or fluid.watches(kind)
            yield shock(partial(fluid.flooded, time_each=fluid.slowest / size, watched=watched))
    if queue.vacation and takes_vacations:
        yield from _of_law(fluid, "vacation", 1 / queue.vacation.moment(1), "times", fluid.away)
    if queue.patience:
        yield from _of_law(fluid, "patience", rates.sum(), "times", fluid.stays_on)
    for kind, by_size in enumerate(batch_rates(queue)[:kinds]):
        if by_size[1:].any():
            larger = np.append(np.cumsum(by_size[::-1])[::-1], 0) / by_size.sum()
            sizes, flooded = (
                np.arange(len(larger), dtype=float),
                partial(fluid.flooded, watched=fluid.watches(kind)),
            )
            yield Shock("batches of over {:.0f} customers", by_size.sum(), sizes, larger, flooded)


def _of_law(
    fluid: Fluid, key: str, rate: float, noun: str, aftermath: Callable[[Array], Aftermath]
) -> Iterator[Shock]:
    """Its long intervals, and if they are correlated, its lulls."""
    law = fluid.queue.laws[key]
    sizes, survival = survival_on_grid(law, fluid.queue.discrete, _OCTAVES, _STEPS)
    yield Shock(f"{key} {noun} above {{:.3g}}", rate, sizes, survival, aftermath, law.tail_index)
    for shock, _ in _correlated(fluid.queue, key, rate):
        yield shock(lambda events: aftermath(events / rate))


def _correlated(queue: Queue, key: str, rate: float) -> Iterator[tuple[Callable[..., Shock], float]]:
    """The bursts or lulls of a process, as shocks that lack only their aftermath, each with its mean size."""
    law, words = queue.laws[key], f"bursts or lulls of the {key} process that are worth over {{:.0f}} events"
    for mode in () if law.independent else _bursts(law, queue.discrete):
        yield (
            partial(Shock, words, rate * mode.rate, mode.size * _BURST_SIZES, np.exp(-_BURST_SIZES)),
            mode.size,
        )


def _bursts(law: Law, discrete: bool) -> list[HiddenMode]:
    """The largest bursts or lulls in the count of each class of a correlated process."""
    blocks, quiet, found = arrival_blocks(law, 0, discrete), law.matrices(discrete)[0], []
    for counted in {kind for _, _, kind in blocks}:
        moves = {size: block for block, size, kind in blocks if kind == counted}
        moves[0] = quiet + sum(block for block, _, kind in blocks if kind != counted)
        modes = modes_of(moves, discrete)
        found += dict.fromkeys([*modes[:1], *modes[-1:]])
    return found
