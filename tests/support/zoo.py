"""One small model of each structure, in both kinds of time, for holding solvers against one another."""

import numpy as np

from qbdlab.analytic import solve
from qbdlab.scenarios import ME, PH, Exponential, Levels, Marked, MarkedQBD, Poisson, Queue, Scenario, Start

from .models import random_map, random_ph, random_qbd

QUEUES = {
    "plain": {},
    "finite": {"capacity": 4},
    "no-room-to-wait": {"capacity": 1},
    "n-policy": {"n_policy": 4},
    "finite-n-policy": {"n_policy": 5, "capacity": 5},
    "map-service": {"n_policy": 3, "correlated": True},
    "finite-map-service": {"capacity": 6, "correlated": True},
}
CREWS = {
    "servers": {"servers": 3},
    "loss-system": {"servers": 3, "capacity": 3},
    "spare-servers": {"servers": 5, "capacity": 3, "n_policy": 2},
    "early-n-policy": {"servers": 3, "n_policy": 2},
    "late-n-policy": {"servers": 2, "n_policy": 5, "capacity": 8},
}


def queue(name, discrete, load=0.3):
    rng, options = np.random.default_rng(len(name)), dict((QUEUES | CREWS)[name])
    service = (random_map if options.pop("correlated", False) else random_ph)(rng, 2, 0.4, discrete=discrete)
    arrival = random_map(rng, 2, 0.4 * load, discrete=discrete)
    return Queue(arrival=arrival, service=service, time="discrete" if discrete else "continuous", **options)


def signed_queue():
    """Poisson arrivals and service with the density 2 e^-t (1 - cos t), which is not of phase type."""
    service = ME(alpha=[2, -1, 0], T=[[-1, 0, 0], [0, 0, -1], [0, 2, -2]])
    return Queue(arrival=Poisson(rate=0.25), service=service, n_policy=2)


def mm1(load, **options):
    return Queue(arrival=Poisson(rate=load), service=Exponential(rate=1), **options)


def every(slots):
    """Intervals of exactly `slots` slots."""
    return PH(alpha=np.eye(slots)[0], T=np.eye(slots, k=1))


def marked_qbd(rng, *arguments, **options):
    """`random_qbd` with a random share of each transition marked."""
    model = random_qbd(rng, *arguments, **options)

    def part(block):
        return None if block is None else np.maximum(block, 0) * rng.random(block.shape)

    levels = [
        Levels(
            **dict(entry)
            | {"marked": Marked(down=part(entry.down), local=part(entry.local), up=part(entry.up))}
        )
        for entry in model.levels
    ]
    return MarkedQBD(levels=levels, time=model.time)


def starts_of(model, levels=(0, 1, 3, 7)):
    levels = sorted({level if model.top is None else min(level, model.top) for level in levels})
    if not isinstance(model, Queue):
        rng = np.random.default_rng(0)
        return [Start(name=f"{n}", level=n, phase=rng.dirichlet(np.ones(model.phases(n)))) for n in levels]
    off = [Start(name="off", level=1, server="off")] * (model.n_policy > 1)
    return [Start(name=f"{level}", level=level) for level in levels] + off


def answer(model, measure, solver, starts=None):
    """The values and errors of one solver, on the measure's grid."""
    scenario = Scenario(model=model, starts=starts or starts_of(model), measures=[measure])
    solution = solve(scenario, solver)
    assert not solution.declined
    return [
        np.reshape([row[key] for row in solution.rows], scenario.shape(measure)) for key in ("value", "error")
    ]


def assert_covers(found, expected, slack=1e-13, worst=1e-8):
    """The error covers the miss, and is small. `slack` allows for the error of `expected`."""
    (values, errors), scale = found, np.maximum(1, np.abs(expected))
    np.testing.assert_array_less(np.abs(values - expected), errors + slack * scale + 1e-300)
    np.testing.assert_array_less(errors, np.broadcast_to(worst * scale, errors.shape))
