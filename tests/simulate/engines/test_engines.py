"""Both engines against the exact solvers and against each other, on every kind of model and measure."""

import tracemalloc

import numpy as np
import pytest

from qbdlab.analytic import solve
from qbdlab.compare import Settings
from qbdlab.compare.estimation.estimators import RatioEstimator, path_estimates
from qbdlab.compare.estimation.simulation import Simulation
from qbdlab.compare.judging.verdicts import judge
from qbdlab.scenarios import Queue, Scenario, load
from qbdlab.simulate.engines.engine import BUFFER
from qbdlab.simulate.engines.trace import PathTooLongError, Stop
from qbdlab.simulate.experiments.crowds import run_crowd
from qbdlab.simulate.experiments.long_run import LongRun
from qbdlab.simulate.experiments.preparation import engine_for
from qbdlab.simulate.experiments.readings import replications
from qbdlab.simulate.observers.moments import of_successes

from support.cases import case
from support.models import random_map, random_ph, random_qbd
from support.orbits import bean_me, bean_rap

SQUARE = [{"from": 0, "constant": 1}, {"from": 2, "linear": -1, "quadratic": 0.5}]
LONG_RUN = [
    {"kind": "level_distribution", "levels": [0, 1, 3]},
    {"kind": "mean_level"},
    {"kind": "expectation", "function": SQUARE},
    {"kind": "reward", "per_level": 1, "per_arrival": 2},
]
FROM_STARTS = [
    {"kind": "level_distribution", "levels": [0, 2, 3], "at": [3, 0, 1]},
    {"kind": "mean_level", "at": [3, 1]},
    {"kind": "reward", "per_level": 1, "per_arrival": 2, "function": SQUARE, "at": [3, 1]},
    {"kind": "deviation", "levels": [0, 2], "at": [3]},
    {"kind": "deviation", "levels": [0, 2]},
    {"kind": "first_passage", "levels": [0, 2]},
]
OF_QUEUES = [
    {"kind": "loss_probability"},
    {"kind": "waiting_time", "x": [0, 1, 2.5]},
    {"kind": "mean_waiting_time"},
    {"kind": "waiting_time", "x": [0, 2], "customers": [3, 1]},
    {"kind": "mean_waiting_time", "customers": [4], "stages": 2},
    {"kind": "reward", "per_loss": 1, "per_level": 0.3, "at": [3]},
]
OF_PHASES = [
    {"kind": "phase_distribution", "phases": [2]},
    {"kind": "level_distribution", "levels": [1], "phase": 2, "at": [1]},
    {"kind": "first_passage", "levels": [1], "phase": 1},
]
WITHOUT_DEVIATIONS = [one for one in LONG_RUN + FROM_STARTS + OF_PHASES if one["kind"] != "deviation"]


def scenario(model, start, measures):
    named = [measure | {"name": f"{measure['kind']} {number}"} for number, measure in enumerate(measures)]
    return Scenario.model_validate({"model": model, "start": [start | {"name": "start"}], "measure": named})


def queue(start, *, discrete=False, arrival=None, service=random_ph, rate=0.25, **rules):
    rng = np.random.default_rng(3)
    model = Queue(
        time="discrete" if discrete else "continuous",
        arrival=arrival or random_map(rng, 2, rate, discrete=discrete),
        service=service(rng, 2, 0.6, discrete=discrete) if callable(service) else service,
        **rules,
    )
    return scenario(model, start, LONG_RUN + FROM_STARTS + OF_QUEUES + ([] if model.signed else OF_PHASES))


def blocks(discrete):
    model = random_qbd(np.random.default_rng(4), (2, 3), 2, discrete=discrete, load=0.7)
    return scenario(model, {"level": 3, "phase": [0.2, 0.8, 0]}, LONG_RUN + FROM_STARTS + OF_PHASES)


def lattice(name):
    model = case(name).model
    phase = np.eye(model.phases())[-1]
    measures = [
        {"kind": kind, **levels, **at}
        for kind, levels in [("level_distribution", {"levels": [[0, 0], [2, 1]]}), ("mean_level", {})]
        for at in ({}, {"at": [4]})
    ]
    return scenario(model, {"level": [2, 0], "phase": phase}, measures)


def marked():
    measures = [
        {"kind": "level_distribution", "levels": [0, 2], "markings": [4, 1]},
        {"kind": "mean_level", "markings": [6], "stages": 2},
        {"kind": "level_distribution", "levels": [0, 2], "at": [6], "stages": 1},
    ]
    source = load("marked-epochs")
    return scenario(source.model, source.starts[-1].to_dict(), measures)


def shared_orbit():
    return scenario(
        case("rap-shared-orbit").model, {"level": 3, "phase": [3, -1, -1]}, LONG_RUN + FROM_STARTS
    )


ZOO = {
    "several servers": lambda: queue({"level": 4, "service_phase": [0, 1]}, rate=0.8, servers=3, capacity=5),
    "frozen service": lambda: queue({"level": 1, "server": "off"}, service=random_map, n_policy=3),
    "n-policy, two servers": lambda: queue({"level": 1}, servers=2, n_policy=3, capacity=4),
    "slots": lambda: queue({"level": 3}, discrete=True, service=random_map, capacity=3, n_policy=2),
    "slots, several servers": lambda: queue({"level": 8}, discrete=True, rate=0.6, servers=3, n_policy=2),
    "rap arrivals, two servers": lambda: queue({"level": 3}, arrival=bean_rap(0.7), servers=2, capacity=4),
    "me service": lambda: queue({"level": 1, "server": "off"}, service=bean_me(), n_policy=2),
    "rap service": lambda: queue({"level": 3}, service=bean_rap()),
    "slotted orbit": lambda: queue(
        {"level": 3}, discrete=True, service={"kind": "me", "alpha": [1.5, -0.5], "T": [[0.5, 0], [0, 0.25]]}
    ),
    "blocks": lambda: blocks(False),
    "slotted blocks": lambda: blocks(True),
    "markings": marked,
    "shared orbit": shared_orbit,
    "faces": lambda: lattice("coupled-processors"),
    "slotted lattice": lambda: lattice("two-independent-queues"),
}


@pytest.mark.parametrize("name", ZOO)
def test_the_compiled_engine_agrees_with_the_exact_solvers(name):
    model, settings = ZOO[name](), Settings(atol=0.02, rtol=0.2)
    rows = judge(model, settings, solve(model).rows, Simulation(model, settings).run().rows)
    assert [row for row in rows if row["verdict"] != "agree"] == []


@pytest.mark.parametrize("name", ZOO)
def test_simpy_draws_the_same_paths_as_the_compiled_engine(name):
    """Compared before any estimator, so that a short SimPy run has power."""
    model, horizon = ZOO[name](), 6.0
    figures = []
    for choice, paths in (("compiled", 100_000), ("simpy", 3000)):
        engine, found = engine_for(model, choice), []
        stop = Stop(np.full(paths, horizon), np.zeros(paths, np.int64), engine.hit(0))
        for trace in engine.paths(model.starts[0], stop, np.random.default_rng(1), True, BUFFER):
            size, firsts = trace.bounds[-1], trace.bounds[:-1]
            early = trace.clock[:size] <= horizon
            last = firsts + np.add.reduceat(early, firsts) - 1
            event = trace.event[:size] * early
            counts = [
                np.add.reduceat(part, firsts) for part in (event & 4, event & 8, event & 16, event >> 8)
            ]
            state = [*trace.level[:, last], engine.phase_of[trace.state[last]] * (not model.model.signed)]
            found.append(np.array([*counts, *state], float))
        figures.append(np.hstack(found))
    compiled, simpy = figures
    noise = compiled.std(axis=1) * np.sqrt(1 / 3000 + 1 / 100_000)
    assert (np.abs(simpy.mean(axis=1) - compiled.mean(axis=1)) <= 4.5 * noise).all()


def distances(model, points, values, errors):
    """How far these estimates lie from the exact values, and their errors, both beside the measure's size."""
    exact = solve(model).rows
    sizes = {row["measure"]: 0.0 for row in exact}
    for row in exact:
        sizes[row["measure"]] = max(sizes[row["measure"]], abs(row["value"]), 0.3)
    truth, size = np.array([(exact[point]["value"], sizes[exact[point]["measure"]]) for point in points]).T
    return np.abs(values - truth) / size, errors / size


@pytest.mark.parametrize(
    "build",
    [
        lambda: scenario(ZOO["blocks"]().model, {"level": 3, "phase": [0.2, 0.8, 0]}, WITHOUT_DEVIATIONS),
        lambda: scenario(queue({"level": 4}, capacity=4).model, {"level": 4}, WITHOUT_DEVIATIONS + OF_QUEUES),
        lambda: scenario(ZOO["slots"]().model, {"level": 3}, LONG_RUN + OF_QUEUES[:5] + OF_PHASES[:2]),
    ],
    ids=["blocks", "queue", "slotted queue"],
)
def test_simpy_estimates_the_exact_values_to_a_few_percent(build):
    model, rng = build(), np.random.default_rng(0)
    engine, long_run = engine_for(model, "simpy"), LongRun(model)
    ratios = RatioEstimator(long_run, long_run.run(engine, range(32), 80, None, rng), 80)
    parts = [(list(long_run.ratio_of), ratios.influence(list(long_run.ratio_of.values()), 0).estimates())]
    for paths in replications(model, None):
        summary, _ = paths.run(engine, 600, 10**6, rng)
        parts.append((paths.points, path_estimates(summary, 0.0, paths.per_column("binary"))))
    for points, found in parts:
        misses, errors = distances(model, points, found.value, np.sqrt(found.variance))
        assert (errors < 0.08).all()
        assert (misses <= 4 * errors + 0.005).all()


def test_simpy_finds_deviations():
    # With two states that swap at rates 1 and 2, a start in 0 gains (1 - exp(-3t)) / 9 there.
    model = {
        "kind": "qbd",
        "levels": [{"from": 0, "local": -1, "up": 1}, {"from": 1, "down": 2, "local": -2}],
    }
    measures = [{"kind": "deviation", "levels": [0], **at} for at in ({}, {"at": [1]})]
    rows = Simulation(scenario(model, {"level": 0}, measures), Settings(engine="simpy", rtol=0.5)).run().rows
    for row, exact in zip(rows, [1 / 9, (1 - np.exp(-3)) / 9], strict=True):
        assert 0.6 * exact < row["low"] < exact < row["high"] < 1.4 * exact


@pytest.mark.parametrize("name", ["several servers", "frozen service", "slots, several servers", "markings"])
def test_cohorts_are_read_as_logs_are(name, monkeypatch):
    model = ZOO[name]()
    engine, rng = engine_for(model, "compiled"), np.random.default_rng(0)
    for paths in replications(model, None):
        found = []
        for has_cohorts in True, False:
            monkeypatch.setattr(engine, "has_cohorts", has_cohorts)
            found.append(path_estimates(paths.run(engine, 50_000, 10**9, rng)[0], 0.0, False))
        abreast, logged = found
        noise = np.sqrt(abreast.variance + logged.variance)
        assert (np.abs(abreast.value - logged.value) <= 4 * noise + 1e-12).all()
        np.testing.assert_allclose(abreast.variance[noise > 1e-3], logged.variance[noise > 1e-3], rtol=0.2)


@pytest.mark.parametrize("name", ["several servers", "frozen service", "slots", "blocks", "slotted blocks"])
def test_a_crowd_has_the_exact_distribution(name):
    source = ZOO[name]()
    measures = [*FROM_STARTS[:2], OF_PHASES[1] | {"at": [3]}]
    model, size = scenario(source.model, source.starts[0].to_dict(), measures), 10**10
    (paths,) = replications(model, None)
    summary, _ = run_crowd(paths, engine_for(model, "compiled"), size, np.random.default_rng(0))
    found = path_estimates(summary, 0.0, False)
    exact = np.array([row["value"] for row in solve(model).rows])[paths.points]
    assert (np.abs(found.value - exact) <= 4.5 * np.sqrt(found.variance) + 1e-9).all()
    binary = paths.per_column("binary")
    np.testing.assert_allclose(summary[:, binary], of_successes(size * found.value[binary], size), atol=1e-3)


def test_crowds_vary_as_independent_paths_do():
    source, rng = ZOO["several servers"](), np.random.default_rng(0)
    model = scenario(source.model, source.starts[0].to_dict(), [{"kind": "mean_level", "at": [0.3]}])
    (paths,), engine = replications(model, None), engine_for(model, "compiled")
    found = [path_estimates(run_crowd(paths, engine, 10_000, rng)[0], 0.0, False) for _ in range(200)]
    assert np.var([one.value for one in found]) == pytest.approx(found[0].variance[0], rel=0.3)


@pytest.mark.parametrize("discrete", [False, True])
def test_a_census_follows_lines_that_outgrow_its_tables(discrete):
    # Overloaded, so the level climbs past those that are tallied quickly, and the line past its room.
    slow = random_ph(np.random.default_rng(1), 2, 0.2, discrete=discrete)
    model = queue({"level": 1}, discrete=discrete, rate=0.45, service=slow, capacity=3000, n_policy=2).model
    asked = scenario(model, {"level": 1}, LONG_RUN[1:] + OF_QUEUES[:3])
    experiment, rng = LongRun(asked), np.random.default_rng(0)
    assert {start.level for start in experiment.starts} == {3000}  # or else it would take long to get there
    experiment.starts = list(asked.starts)
    observed = experiment.run(engine_for(asked, "compiled"), range(60), 20_000, None, rng)
    found = RatioEstimator(experiment, observed, 20_000).influence(list(experiment.ratio_of.values()), 0)
    exact = [row["value"] for row in solve(asked).rows]
    assert exact[0] > 2900
    assert (np.abs(found.value - exact) <= 5 * np.sqrt(found.estimates().variance) + 1e-9).all()


@pytest.mark.parametrize("name", ["several servers", "rap service", "shared orbit", "faces"])
def test_a_path_that_outgrows_its_buffer_is_drawn_again_unchanged(name, monkeypatch):
    model = ZOO[name]()
    engine = engine_for(model, "compiled")
    stop = Stop(np.full(20, 50.0), np.zeros(20, np.int64), engine.hit(0))

    def ends(longest):
        traces = engine.paths(model.starts[0], stop, np.random.default_rng(1), True, longest)
        return [end for trace in traces for end in trace.clock[trace.bounds[1:] - 1]]

    roomy = ends(BUFFER)
    monkeypatch.setattr("qbdlab.simulate.engines.engine.BUFFER", 4)
    assert ends(BUFFER) == roomy
    with pytest.raises(PathTooLongError):
        ends(8)


def test_memory_does_not_grow_with_the_length_of_a_run():
    model = case("mm1")
    engine, experiment = engine_for(model, "compiled"), LongRun(model)

    def peak(length):
        tracemalloc.start()
        experiment.run(engine, range(1), length, None, np.random.default_rng(0))
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peak(10)
    assert peak(500_000) < 1.2 * peak(5_000)


def test_levels_far_from_zero_are_simulated_like_near_ones():
    far = 10**9
    model = {"kind": "queue", "capacity": far, "arrival": {"kind": "poisson", "rate": 2}}
    model["service"] = {"kind": "exponential", "rate": 1}
    measures = [{"kind": "level_distribution", "levels": [far, far - 1], "at": [60]}]
    rows = Simulation(scenario(model, {"level": far - 3}, measures), Settings(atol=0.03)).run().rows
    for row, chance in zip(rows, (1 / 2, 1 / 4), strict=True):
        assert row["low"] < chance < row["high"]
