"""What can happen next in a configuration, by the rules of docs/reference/queues.md."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter

from ...scenarios import Queue, Start
from .clocks import Clock, Weighted, weighted
from .configurations import (
    ABANDONED,
    NONE,
    Configuration,
    Job,
    Order,
    Runs,
    arranged,
    customers,
    with_one_changed,
    without_one,
)

Outcomes = Iterable[tuple[float, Configuration]]
"""Configurations, each with its rate or its chance."""


def _merged(outcomes: Outcomes) -> list[tuple[float, Configuration]]:
    totals: defaultdict[Configuration, float] = defaultdict(float)
    for chance, configuration in outcomes:
        totals[configuration] += chance
    return [(chance, configuration) for configuration, chance in totals.items()]


def _by_class(run: tuple[Job, int]) -> int:
    return run[0].kind


def _by_risk_of_preemption(run: tuple[Job, int]) -> tuple[int, ...]:
    """Within a class the last to have begun is displaced first. The first class never is."""
    return (run[0].kind,) if run[0].kind else run[0]


_UNORDERED = itemgetter(0)
_LINE_ORDERS: dict[str, Order] = {
    "fcfs": None,
    "lcfs": None,
    "random": _UNORDERED,
    "sharing": _UNORDERED,
    "priority": _by_class,
    "preemptive": _by_class,
}


class Rules:
    """The moves of a queue whose laws are all Markov.

    With `shares`, a customer's class is drawn with those chances when its service begins. Until then all
    customers are alike, so a line has one order and not one for each sequence of classes.
    """

    def __init__(self, queue: Queue, shares: Weighted | None = None) -> None:
        self.shares = shares
        self.queue, self.discipline = queue, queue.discipline
        self.services = [Clock.of(law, queue.discrete) for law in queue.services]
        self.patience = queue.patience and Clock.of(queue.patience)
        self.vacation = queue.vacation and Clock.of(queue.vacation)
        self.least, self.most = queue.bulk or (1, 1)
        self.seats = math.inf if queue.discipline == "sharing" else queue.servers
        self.line_order = _UNORDERED if queue.retrial_rate else _LINE_ORDERS[queue.discipline]
        self.serving_order = _by_risk_of_preemption if queue.discipline == "preemptive" else _UNORDERED
        self.in_order = self.line_order is not _UNORDERED
        """Whether the order of arrival matters within the line."""
        self._top = queue.top or math.inf

    def admitted(self, now: Configuration, size: int) -> int:
        """How many of a batch of `size` fit."""
        return size if self._top == math.inf else int(min(size, self._top - now.level()))

    def started(self, start: Start) -> Outcomes:
        """The configurations at time 0."""
        given, service = start.service_phase, self.queue.services[0]
        phases = weighted(service.initial(self.queue.discrete) if given is None else given)
        renews = self.services[0].begins is not None
        line = [(Job(kind), count) for kind, count in enumerate(start.class_levels(self.queue))]
        for frozen, weight in [(0, 1.0)] if renews else phases:
            for chance, now in self._joined(Configuration(frozen=frozen), line):
                begins = phases if renews and given is not None else None
                for share, to in self._served(now, begins) if start.serving else self._switched_off(now):
                    yield weight * chance * share, to

    def arrival(self, now: Configuration, kind: int, count: int, tagged: int | None = None) -> Outcomes:
        """`count` customers are admitted. The one with the number `tagged`, from 1, is tagged."""
        job = Job(NONE if self.shares else kind)
        batch = (
            [(job, tagged - 1), (Job(kind, tagged=True), 1), (job, count - tagged)]
            if tagged
            else [(job, count)]
        )
        if now.off != NONE and not self.vacation and now.level() + count >= self.queue.n_policy:
            now = now._replace(off=NONE)
        if now.off != NONE:
            return self._joined(now, batch)
        if not self.queue.retrial_rate:
            return [(p * q, to) for p, met in self._joined(now, batch) for q, to in self._served(met)]
        # Only the newcomers try for the free servers. Those who find none join the orbit.
        return [
            (p * q * r, to)
            for p, met in self._served(now._replace(line=arranged(batch, None)))
            for q, blocked in self._joined(met._replace(line=()), met.line)
            for r, to in [(1.0, blocked._replace(line=arranged(now.line + blocked.line, self.line_order)))]
        ]

    def moves(self, now: Configuration) -> Outcomes:
        """All but arrivals: rates, or in slots the chances of what happens before the slot's arrivals."""
        if self.queue.discrete:
            return self._slot(now)
        waiting = self._waiting_moves(now) if self.patience or self.queue.retrial_rate else ()
        return (*self._service_moves(now), *self._vacation_moves(now), *waiting)

    def _service_moves(self, now: Configuration) -> Outcomes:
        shared = self.discipline == "sharing" and now.serving
        speed = min(1, self.queue.servers / customers(now.serving)) if shared else 1
        for index, (job, count) in enumerate(now.serving):
            clock = self.services[job.kind]
            for phase, rate in clock.changes[job.service]:
                changed = job._replace(service=phase)
                for ways, serving in with_one_changed(now.serving, index, changed, self.serving_order):
                    yield ways * rate * speed, now._replace(serving=serving)
            for frozen, rate in clock.ends[job.service]:
                left = Configuration(without_one(now.serving, index), now.line, NONE, frozen)
                yield from ((count * rate * speed * chance, to) for chance, to in self._freed(left))

    def _vacation_moves(self, now: Configuration) -> Outcomes:
        if self.vacation and now.off != NONE:
            yield from ((rate, now._replace(off=phase)) for phase, rate in self.vacation.changes[now.off])
            enough = now.level() >= self.queue.n_policy
            for _, rate in self.vacation.ends[now.off]:
                then = self._freed(now._replace(off=NONE)) if enough else self._switched_off(now)
                yield from ((rate * chance, to) for chance, to in then)

    def _waiting_moves(self, now: Configuration) -> Outcomes:
        retries = self.queue.retrial_rate and now.off == NONE and customers(now.serving) < self.seats
        for index, (job, count) in enumerate(now.line):
            if retries and (rate := self.queue.retrial_rate):
                begun = self._begun(now._replace(line=without_one(now.line, index)), job, None)
                yield from ((count * rate * chance, to) for chance, to in begun)
            if not self.patience or job.patience == NONE:
                continue
            for phase, rate in self.patience.changes[job.patience]:
                for ways, line in with_one_changed(
                    now.line, index, job._replace(patience=phase), self.line_order
                ):
                    yield ways * rate, now._replace(line=line)
            for _, rate in self.patience.ends[job.patience]:
                left = ABANDONED if job.tagged else now._replace(line=without_one(now.line, index))
                emptied = left.off == NONE and not (left.serving or left.line)
                for chance, to in self._switched_off(left) if emptied else [(1.0, left)]:
                    yield count * rate * chance, to

    def _slot(self, now: Configuration) -> Outcomes:
        """Every service moves on at once."""
        outcomes = [(1.0, now._replace(serving=()))]
        for job in (job for job, count in now.serving for _ in range(count)):
            clock, steps = self.services[job.kind], []
            for chance, part in outcomes:
                for phase, step in clock.changes[job.service]:
                    serving = arranged((*part.serving, (job._replace(service=phase), 1)), _UNORDERED)
                    steps.append((chance * step, part._replace(serving=serving)))
                steps += [
                    (chance * step, part._replace(frozen=phase)) for phase, step in clock.ends[job.service]
                ]
            outcomes = _merged(steps)
        return (
            [(p * q, to) for p, met in outcomes for q, to in self._freed(met)]
            if now.off == NONE
            else outcomes
        )

    def _joined(self, now: Configuration, batch: Sequence[tuple[Job, int]]) -> Outcomes:
        """The customers of `batch` join the line, each with the first phase of its patience."""
        begins = self.patience.begins if self.patience and self.patience.begins else [(NONE, 1.0)]
        if len(begins) == 1:
            runs = [(Job(job.kind, NONE, begins[0][0], 1, job.tagged), count) for job, count in batch]
            line = arranged((*now.line, *runs), self.line_order)
            return [(1.0, Configuration(now.serving, line, now.off, now.frozen))]
        outcomes = [(1.0, now)]
        for job, count in batch:
            for _ in range(count):
                outcomes = _merged(
                    (chance * share, part._replace(line=arranged((*part.line, run), self.line_order)))
                    for chance, part in outcomes
                    for phase, share in begins
                    for run in [(job._replace(patience=phase), 1)]
                )
        return outcomes

    def _switched_off(self, now: Configuration) -> Outcomes:
        begins = self.vacation.begins if self.vacation and self.vacation.begins else [(0, 1.0)]
        return [(chance, now._replace(off=phase)) for phase, chance in begins]

    def _freed(self, now: Configuration) -> Outcomes:
        """A server has become free. It does not fetch anybody from an orbit."""
        if not (now.serving or now.line):
            return self._switched_off(now)
        return [(1.0, now)] if self.queue.retrial_rate else self._served(now)

    def _served(self, now: Configuration, begins: Weighted | None = None) -> Outcomes:
        """The servers take customers, and preempt, until there is nothing more to do."""
        settled, pending = [], [(1.0, now)]
        while pending:
            steps = []
            for chance, part in pending:
                part = self._displaced(part) if self.discipline == "preemptive" else part
                waiting = customers(part.line)
                if waiting < self.least or sum(count for _, count in part.serving) >= self.seats:
                    settled.append((chance, part))
                    continue
                for share, job, line in self._groups(part.line, min(waiting, self.most)):
                    begun = self._begun(part._replace(line=line), job, begins)
                    steps += [(chance * share * step, to) for step, to in begun]
            pending = _merged(steps) if len(steps) > 1 else steps
        return settled

    def _displaced(self, now: Configuration) -> Configuration:
        if (
            customers(now.serving) < self.seats
            or not now.line
            or now.line[0][0].kind >= now.serving[-1][0].kind
        ):
            return now
        line = arranged(((now.serving[-1][0], 1), *now.line), self.line_order)
        return now._replace(serving=without_one(now.serving, len(now.serving) - 1), line=line)

    def _groups(self, line: Runs, size: int) -> list[tuple[float, Job, Runs]]:
        """The chance of each job of `size` customers that a server may take, with the line that it leaves."""
        if size == 1:
            return [
                (chance, line[index][0], without_one(line, index)) for index, chance in self._choices(line)
            ]
        groups = {(False, line): 1.0}
        for _ in range(size):
            smaller, groups = groups, defaultdict(float)
            for (tagged, rest), chance in smaller.items():
                for index, share in self._choices(rest):
                    groups[tagged or rest[index][0].tagged, without_one(rest, index)] += chance * share
        return [(chance, Job(0, size=size, tagged=tagged), rest) for (tagged, rest), chance in groups.items()]

    def _choices(self, line: Runs) -> Weighted:
        if self.discipline == "random":
            return [(index, count / customers(line)) for index, (_, count) in enumerate(line)]
        return [(len(line) - 1 if self.discipline == "lcfs" else 0, 1.0)]

    def _begun(
        self, now: Configuration, job: Job, begins: Weighted | None
    ) -> Iterator[tuple[float, Configuration]]:
        """`job` begins or resumes its service."""
        for kind, share in self.shares if self.shares and job.kind == NONE else [(job.kind, 1.0)]:
            fresh = begins or self.services[kind].begins or [(now.frozen, 1.0)]
            for phase, chance in fresh if job.service == NONE else [(job.service, 1.0)]:
                run = Job(kind, phase, NONE, job.size, job.tagged), 1
                yield (
                    share * chance,
                    Configuration(arranged((*now.serving, run), self.serving_order), now.line),
                )
