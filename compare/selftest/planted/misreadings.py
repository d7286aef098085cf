"""Faults in building the model. Each rewrites the question as a solver might misread it.

The exact solvers then answer the wrong question. A function returns None where its misreading cannot arise.
"""

from collections.abc import Callable

import numpy as np

from ....scenarios import (
    MAP,
    PH,
    BlockModel,
    Exponential,
    MultiQBD,
    Queue,
    Renewal,
    Reward,
    Scenario,
    StateMeasure,
    WaitMeasure,
)


def ignored_correlation(scenario: Scenario) -> Scenario | None:
    """A MAP of arrivals is taken for the renewal process with the same intervals."""
    model = scenario.model
    if isinstance(model, Queue) and isinstance(model.arrival, MAP):
        after_event = model.arrival.initial(model.discrete) @ model.arrival.D1
        return _with_model(scenario, arrival=PH(alpha=after_event / after_event.sum(), T=model.arrival.D0))
    return None


def ignored_service_variance(scenario: Scenario) -> Scenario | None:
    """Phase-type service is taken for exponential service of the same mean."""
    model = scenario.model
    if isinstance(model, Queue) and not model.discrete and isinstance(model.service, Renewal):
        alpha, T = model.service.representation()
        if len(T) > 1:
            return _with_model(scenario, service=Exponential(rate=1 / np.linalg.solve(-T.T, alpha).sum()))
    return None


def ignored_alpha(scenario: Scenario) -> Scenario | None:
    """Each service starts in the first phase, and not in one drawn from alpha."""
    model = scenario.model
    if isinstance(model, Queue) and isinstance(model.service, Renewal) and not model.service.signed:
        alpha, T = model.service.representation()
        if alpha[0] < 1:
            return _with_model(scenario, service=PH(alpha=np.eye(len(T))[0], T=T))
    return None


def pooled_servers(scenario: Scenario) -> Scenario | None:
    """Several servers are taken for one that is as many times as fast."""
    model = scenario.model
    if not isinstance(model, Queue) or model.discrete:
        return None
    if model.servers > 1 and isinstance(model.service, Renewal):
        alpha, T = model.service.representation()
        return _with_model(scenario, servers=1, service=PH(alpha=alpha, T=T * model.servers))
    return None


def capacity_without_servers(scenario: Scenario) -> Scenario | None:
    """The capacity is taken to count only those who wait."""
    model = scenario.model
    if isinstance(model, Queue) and model.capacity:
        return _with_model(scenario, capacity=model.capacity + model.servers)
    return None


def n_policy_off_by_one(scenario: Scenario) -> Scenario | None:
    """The server goes on above N customers, and not at N."""
    model = scenario.model
    if isinstance(model, Queue) and model.n_policy > 1:
        return _with_model(scenario, n_policy=model.n_policy + 1)
    return None


def threshold_off_by_one(scenario: Scenario) -> Scenario | None:
    """The last regime starts one level late."""
    model = scenario.model
    if isinstance(model, BlockModel) and model.levels[-1].first > 1:
        *lower, last = model.levels
        return _with_model(scenario, levels=[*lower, last.replace(first=last.first + 1)])
    return None


def ignored_faces(scenario: Scenario) -> Scenario | None:
    """The interior's steps are used on the faces too."""
    model = scenario.model
    return _with_model(scenario, faces=()) if isinstance(model, MultiQBD) and model.faces else None


def ignored_start_phase(scenario: Scenario) -> Scenario | None:
    """A queue starts from the default phases, whatever the start says."""
    starts = [start.replace(arrival_phase=None, service_phase=None) for start in scenario.starts]
    return scenario.replace(starts=starts)


def slot_off_by_one(scenario: Scenario) -> Scenario | None:
    """The state after t slots is taken for the t-th marking, though epochs count from time 0."""
    measures = [
        one.replace(at=[t - 1 for t in one.at])
        if isinstance(one, StateMeasure) and one.at and min(one.at) >= 1
        else one
        for one in scenario.measures
    ]
    return scenario.replace(measures=measures) if scenario.model.discrete else None


def random_slot(scenario: Scenario) -> Scenario | None:
    """The state at a random slot, of 10 stages and mean t, is given as the state at slot t."""
    measures = [
        one.replace(stages=10) if isinstance(one, StateMeasure) and one.at and not one.stages else one
        for one in scenario.measures
    ]
    return scenario.replace(measures=measures) if scenario.model.discrete else None


def customer_off_by_one(scenario: Scenario) -> Scenario | None:
    """Customers are counted from 0, so the wait of the next one is given."""
    measures = [
        one.replace(customers=[n + 1 for n in one.customers])
        if isinstance(one, WaitMeasure) and one.customers
        else one
        for one in scenario.measures
    ]
    return scenario.replace(measures=measures)


def lost_arrivals_rewarded(scenario: Scenario) -> Scenario | None:
    """Every arrival earns the reward of an admitted one."""
    measures = [
        one.replace(per_loss=one.per_loss + one.per_arrival) if isinstance(one, Reward) else one
        for one in scenario.measures
    ]
    return scenario.replace(measures=measures) if isinstance(scenario.model, Queue) else None


def _with_model(scenario: Scenario, **changes: object) -> Scenario:
    return scenario.replace(model=scenario.model.replace(**changes))


MISREADINGS: tuple[Callable[[Scenario], Scenario | None], ...] = (
    ignored_correlation,
    ignored_service_variance,
    ignored_alpha,
    pooled_servers,
    capacity_without_servers,
    n_policy_off_by_one,
    threshold_off_by_one,
    ignored_faces,
    ignored_start_phase,
    slot_off_by_one,
    random_slot,
    customer_off_by_one,
    lost_arrivals_rewarded,
)
