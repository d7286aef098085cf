"""Wrong models are refused with their key, row and cause, and odd but valid ones are not."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from qbdlab.scenarios import (
    MAP,
    PH,
    QBD,
    Erlang,
    InputError,
    Levels,
    Marked,
    MarkedQBD,
    MeanLevel,
    Poisson,
    Queue,
    Scenario,
    ScenarioError,
)

POISSON = {"kind": "poisson", "rate": 1}
GEOMETRIC = {"kind": "geometric", "p": 0.5}
MMPP = {"kind": "map", "D0": [[-3, 1], [0.5, -1]], "D1": [[2, 0], [0, 0.5]]}
SPLIT = {"kind": "map", "D0": [[-1, 0], [0, -2]], "D1": [[1, 0], [0, 2]]}
ALTERNATING = {"kind": "map", "D0": [[-1, 0], [0, -2]], "D1": [[0, 1], [2, 0]]}
ME = {"kind": "me", "alpha": [3, -1, -1], "T": "[-1 0 0; -2/3 -1 1; 2/3 -1 -1]"}
BOTTOM = {"from": 0, "local": -1, "up": 1}
MIDDLE = {"from": 1, "down": 2, "local": -3, "up": 1}
TOP = {"from": 4, "down": 2, "local": -2}
STEPS = [{"move": [1, 0], "block": 1}, {"move": [-1, 0], "block": 2}, {"move": [0, 0], "block": -3}]


def queue(arrival=POISSON, service=POISSON, **more):
    return {"kind": "queue", "arrival": arrival, "service": service} | more


def slotted(arrival=GEOMETRIC, service=GEOMETRIC, **more):
    return queue(arrival, service, time="discrete", **more)


def ph(alpha, T):
    return {"kind": "ph", "alpha": alpha, "T": T}


def qbd(*levels, **more):
    return {"kind": "qbd", "levels": levels} | more


def multi(steps=STEPS, **more):
    return {"kind": "multi-qbd", "steps": steps} | more


def scenario(model, measure=None, start=None):
    return Scenario(
        model=model,
        measure=[{"name": "m", "kind": "mean_level"} | (measure or {})],
        start=[] if start is None else [{"name": "s", "level": 0} | start],
    )


def refusal(*parts):
    with pytest.raises(ScenarioError) as caught:
        scenario(*parts)
    return str(caught.value)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (queue(capasity=3), ['model: unknown key "capasity"; did you mean "capacity"?']),
        (
            queue(levels=[]),
            ['model: unknown key "levels"; it is for qbd, marked-qbd, rap-qbd, banded, not for queue'],
        ),
        (queue(kind="qeue"), ['model.kind: "qeue" is unknown; did you mean "queue"?']),
        (queue(time="slotted"), ["model.time: must be 'continuous' or 'discrete'"]),
        (queue({"rate": 1}), ["model.arrival.kind: is missing"]),
        (queue({"kind": "poisson"}), ["model.arrival.rate: is missing"]),
        (queue(POISSON | {"rate": -1}), ["model.arrival.rate: must be positive"]),
        (queue(POISSON | {"rate": True}), ["model.arrival.rate: True is not a number"]),
        (queue(POISSON | {"rate": np.nan}), ["model.arrival.rate", "finite"]),
        (queue(POISSON | {"Rate": 2}), ["model.arrival.rate: is given twice"]),
        (queue(servers=1.5), ["model.servers: must be a whole number"]),
        (queue(capacity=0), ["model.capacity: must be at least 1"]),
        (queue(capacity=3, n_policy=4), ["model.n_policy", "capacity of 3"]),
        (queue(service=MMPP, servers=2), ["model.servers", "phase-type"]),
        (queue(service=ME, servers=2), ["model.servers", "phase-type"]),
        (queue(GEOMETRIC), ["model.arrival.kind", 'time = "discrete"']),
        (slotted(POISSON), ["model.arrival.kind", "continuous time"]),
        (slotted(GEOMETRIC | {"p": 2}), ["model.arrival.p", "probability"]),
        (slotted(MMPP), ["model.arrival.D0: row 1", "look like rates"]),
        (slotted(ph(1, -2)), ["model.arrival.T: row 1", "look like rates"]),
        (queue(ph(1, 0.5)), ["row 1 of T sums to 0.5, above 0", 'time = "discrete"']),
        (queue(MMPP | {"D0": [[0.5, 0.2], [0, 0.1]], "D1": [[0.3, 0], [0, 0.9]]}), ['time = "discrete"']),
        (
            queue(MMPP | {"D0": [[-3, 0.5], [1, -1]]}),
            ["row 1 of D0 + D1 sums to -0.5, not 0", "D0 transposed"],
        ),
        (queue(ph([1, 0], [[-1, 2], [0.5, -3]])), ["row 1 of T sums to 1", "T transposed"]),
        (queue(MMPP | {"D0": MMPP["D1"], "D1": MMPP["D0"]}), ["swapped"]),
        (
            queue(MMPP | {"D1": [[3, -1], [0, 0.5]]}),
            ["model.arrival.D1: row 1, column 2 is negative", '"rap"'],
        ),
        (queue(MMPP | {"D1": 1}), ["model.arrival.D1: is 1×1, but D0 is 2×2"]),
        (queue(MMPP | {"D0": [[-3, 1], [1]]}), ["model.arrival.D0: row 2 has 1 entries"]),
        (queue(MMPP | {"D0": np.eye(2) * 1j}), ["model.arrival.D0: in row 1", "not a number"]),
        (queue(MMPP | {"D0": [[-1, 1], [1, -1]], "D1": np.zeros((2, 2))}), ["never ends"]),
        (queue(ME | {"kind": "ph"}), ["model.arrival.alpha: entry 2 is negative", '"me"']),
        (queue(ME | {"T": np.eye(3)}), ["model.arrival.T", "eigenvalue"]),
        (queue(ph([0.5, 0.4], -np.eye(2))), ["model.arrival.alpha: sums to 0.9, not 1"]),
        (queue(ph([1, 0, 0], -np.eye(2))), ["model.arrival.alpha: has 3 entries, but T is 2×2"]),
        (queue(ph([1, 0, 0], "[-2 1 0; 0 -0.3 0.3; 0 1 -1]")), ["model.arrival.T", "phase 2 never ends"]),
        (queue(ph([1, 0, 0], "[-0.4 0.1 0.3; 0.1 -0.8 0.7; 0 1 -1]")), ["never ends"]),
        (queue({"kind": "hyperexponential", "probs": [0.5, 0.5], "rates": [1, 0]}), ["rates: entry 2"]),
        (queue({"kind": "erlang", "phases": 10**6, "mean": 1}), ["model.arrival.phases", "limit"]),
        (queue(SPLIT), ["model.arrival", "2 closed classes", '"m"']),
        (queue(ALTERNATING, ALTERNATING), ["several closed classes"]),
        (slotted(GEOMETRIC | {"p": 1}, GEOMETRIC | {"p": 1}, capacity=3), ["several closed classes"]),
        (qbd(MIDDLE), ["model.levels[1].from: must be 0"]),
        (qbd(BOTTOM, TOP, MIDDLE), ["model.levels[3].from: must be above 4"]),
        (qbd(MIDDLE | {"from": 0}), ["model.levels[1].down: level 0 has no level below"]),
        (qbd(BOTTOM, MIDDLE | {"local": -4}), ["model.levels[2]: row 1 of down + local + up sums to -1"]),
        (qbd(BOTTOM, MIDDLE | {"local": 0}), ["local must include the diagonal"]),
        (qbd(BOTTOM, MIDDLE | {"down": 4, "up": -1}), ["model.levels[2].up: row 1", '"rap-qbd"']),
        (qbd(BOTTOM | {"up": [[0.5], [0.5]]}, MIDDLE), ["model.levels[1].up: is 2×1", "transposed"]),
        (qbd(BOTTOM | {"up": [0.5, 0.5]}, MIDDLE), ["model.levels[1].up: is 1×2", "level 1"]),
        (
            qbd(
                BOTTOM | {"up": [1, 0]},
                {"from": 1, "down": "[1;1]", "local": -2 * np.eye(2), "up": np.eye(2)},
            ),
            ["model.levels[2].down", "give level 1 an entry of its own"],
        ),
        (qbd(BOTTOM, MIDDLE | {"marked": {"up": 1}}), ['"marked-qbd"']),
        (qbd(BOTTOM, MIDDLE, kind="marked-qbd"), ["no entry has a marked part"]),
        (qbd(BOTTOM, MIDDLE | {"marked": {"up": 2}}, kind="marked-qbd"), ["marked.up: row 1", "the total"]),
        (qbd(BOTTOM, TOP | {"marked": {"up": 1}}, kind="marked-qbd"), ["marked.up", "missing"]),
        (multi(STEPS[:2]), ["row 1", "zero move"]),
        (multi([*STEPS, STEPS[0]]), ["model.steps: the move [1, 0] stands twice"]),
        (multi([STEPS[0] | {"move": [2, 0]}]), ["model.steps[1].move[1]"]),
        (multi([*STEPS, {"move": [1], "block": 0}]), ["model.steps[4].move: has 1 coordinates"]),
        (multi(faces=[{"empty": [1], "steps": STEPS}]), ["model.faces[1].steps[2].move", "below 0"]),
        (multi(faces=[{"empty": [3], "steps": STEPS}]), ["model.faces[1].empty"]),
        (multi(faces=[{"empty": [2], "steps": STEPS}] * 2), ["model.faces", "twice"]),
        (multi([step | {"block": step["block"] * np.eye(2)} for step in STEPS]), ["closed classes"]),
    ],
)
def test_wrong_model(model, words):
    message = refusal(model)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    ("model", "measure", "start", "cause"),
    [
        (queue(), {"at": [1]}, None, "add a [[start]]"),
        (queue(), {"kind": "first_passage", "levels": [1]}, None, "add a [[start]]"),
        (queue(), {"at": [1, -2]}, {}, "measure[1].at[2]: must not be negative"),
        (queue(), {"at": [1, "2/2"]}, {}, "stands twice"),
        (queue(), {"at": []}, {}, "must not be empty"),
        (queue(), {"at": {"to": 1e9}}, {}, "limit"),
        (queue(), {"kind": "level_distribution", "levels": "0:2000", "at": "0:2000"}, {}, "limit"),
        (queue(), {"at": [1], "stages": 2}, {}, "stages: needs markings"),
        (queue(), {"stages": 2}, {}, "stages: needs markings"),
        (queue(), {"kind": "mean_waiting_time", "stages": 2}, {}, "stages: needs customers"),
        (queue(), {"markings": [1]}, {}, "marked-qbd"),
        (slotted(), {"at": [1.5]}, {}, 'measure["m"].at: counts slots'),
        (queue(capacity=3), {"kind": "first_passage", "levels": [4]}, {}, "never reached"),
        (queue(), {"kind": "level_distribution", "levels": [[1, 2]]}, None, "one number"),
        (queue(MMPP), {"kind": "phase_distribution", "phases": [3]}, None, "names phase 3"),
        (queue(ME), {"kind": "phase_distribution", "phases": [1]}, None, "orbit"),
        (queue(ME), {"kind": "reward", "function": {"linear": [1, 2, 3]}}, None, "orbit"),
        (queue(MMPP), {"kind": "expectation", "function": {"linear": [1, 2, 3]}}, None, "3 coefficients"),
        (queue(), {"kind": "expectation", "function": [{"from": 2}, {"from": 1}]}, None, "function[2].from"),
        (qbd(BOTTOM, MIDDLE), {"kind": "mean_waiting_time"}, None, "for queues"),
        (qbd(BOTTOM, MIDDLE), {"kind": "reward", "per_loss": 1}, None, "for queues"),
        (multi(), {"kind": "reward"}, None, "takes only"),
        (multi(), {"kind": "level_distribution", "levels": [1]}, None, "a list of 2 numbers"),
        (multi(), {}, {"level": 1}, "a list of 2 numbers"),
        (queue(capacity=3), {}, {"level": 4}, 'start["s"].level: 4 lies outside the model'),
        (qbd(BOTTOM, MIDDLE, TOP), {}, {"level": 5}, "outside the model"),
        (queue(n_policy=3), {}, {"level": 3, "server": "off"}, "only below n_policy"),
        (queue(), {}, {"phase": [1]}, "a queue takes arrival_phase"),
        (queue(MMPP), {}, {"arrival_phase": 2}, "not the number of a phase"),
        (queue(ME, MMPP), {}, {"service_phase": [2, -1]}, "entry 2 is negative"),
        (queue(SPLIT), {"at": [1]}, {}, "its own arrival_phase"),
        (qbd(BOTTOM, MIDDLE), {}, {"arrival_phase": [1]}, "is for queues"),
        (qbd({"from": 0, "local": [[-1, 1], [1, -1]]}), {}, {}, "phase: is missing"),
    ],
)
def test_wrong_question(model, measure, start, cause):
    assert cause in refusal(model, measure, start)


@pytest.mark.parametrize(
    ("model", "measure", "start"),
    [
        (queue(), {"kind": "loss_probability"}, None),
        (queue(capacity=3), {"kind": "level_distribution", "levels": [7]}, None),
        (queue(capacity=np.inf), {}, {"server": "off"}),
        (queue(capacity=2, servers=5, n_policy=2), {}, {"level": 1, "server": "off"}),
        (queue(MMPP, MMPP, capacity=10**12, n_policy=10**6), {}, None),
        (queue(ALTERNATING, ALTERNATING, capacity=5), {}, None),  # a loss breaks the parity
        (queue(SPLIT), {"at": [1]}, {"arrival_phase": [0.5, 0.5]}),
        (queue(MMPP | {"D0": [[-3, 1], [0, -0.5]]}), {}, {}),  # a transient phase
        (queue(ME, ME), {"at": [0]}, {"arrival_phase": [3, -1, -1]}),
        (queue(ph([1, 0, 0], "[-0.3 0.1 0.2; 0 -1 0; 0 0 -1e9]")), {}, None),
        (slotted(servers=3), {"at": [2.0], "stages": 2}, {}),
        (slotted(ph([1, 0, 0], np.eye(3, k=1)), ph([1, 0], np.eye(2, k=1))), {}, None),  # periodic
        (slotted({"kind": "me", "alpha": [1.2, -0.2], "T": [[0.5, 0], [0, 0.2]]}), {}, None),
        (qbd({"from": 0, "up": 1}, {"from": 1, "down": 0.6, "up": 0.4}, time="discrete"), {}, None),
        (qbd(BOTTOM | {"down": 0}, {"from": 3, "local": 0}), {}, None),  # absorbed at the top
        (qbd(BOTTOM), {"at": [1]}, {}),
        (multi(), {"kind": "level_distribution", "levels": ["2:3"]}, {"level": np.array([1, 2])}),
    ],
)
def test_valid_scenario_survives_a_round_trip(model, measure, start):
    built = scenario(model, measure, start)
    assert Scenario(**built.to_dict()) == built
    assert pickle.loads(pickle.dumps(built)).content_hash() == built.content_hash()
    assert not built.repairs


@pytest.mark.parametrize("key", ["start", "measure"])
def test_duplicate_names(key):
    fields = scenario(queue(), {}, {}).to_dict()
    with pytest.raises(ScenarioError, match=f"{key}: the name .* stands twice"):
        Scenario(**fields | {key: fields[key] * 2})


def test_levels_take_the_form_of_their_model():
    line = multi([step | {"move": step["move"][:1]} for step in STEPS])
    vector = scenario(line, {"kind": "level_distribution", "levels": [2]}, {"level": 1})
    assert (vector.measures[0].levels, vector.starts[0].level) == (((2,),), (1,))
    plain = scenario(queue(), {"kind": "level_distribution", "levels": [[2]]}, {"level": [1]})
    assert (plain.measures[0].levels, plain.starts[0].level) == ((2,), 1)


def test_numpy_input_is_copied_and_frozen():
    D0 = np.array(MMPP["D0"])
    arrival = MAP(D0=D0, D1=sparse.csr_array(np.array(MMPP["D1"])))
    model = Queue(
        arrival=arrival, service=Erlang(phases=np.int64(2), mean=np.float32(0.5)), servers=np.int8(2)
    )
    D0[0, 0] = 7
    assert model.arrival == MAP(**MMPP)
    assert not model.arrival.D0.flags.writeable
    assert MeanLevel(name="m", at=np.linspace(0, 1, 3)).at == (0, 0.5, 1)


def test_an_exit_is_never_noise():
    service = PH(alpha=[1, 0, 0], T=[[-0.3, 0.1, 0.2], [0, -1, 0], [0, 0, -1]])
    assert Queue(arrival=Poisson(rate=1), service=service).service.exit().tolist() == [0, 1, 1]


def test_marked_and_unmarked_parts_add_up():
    entry = Levels(first=1, unmarked=Marked(down=0.5, local=0.125), marked=Marked(local=0.125, up=0.25))
    model = MarkedQBD(levels=[Levels(first=0, up=1), entry], time="discrete")
    assert model.levels[1] == Levels(first=1, down=0.5, local=0.25, up=0.25, marked=entry.marked)


def test_replace_validates():
    model = QBD(levels=[BOTTOM, MIDDLE])
    with pytest.raises(ScenarioError, match="look like rates"):
        model.replace(time="discrete")


def test_blocks_by_move():
    model = MarkedQBD(levels=[BOTTOM, MIDDLE | {"marked": {"up": 0.5}}, TOP])
    rates = [{move: block.item() for move, block in model.blocks(level).items()} for level in (0, 3, 4)]
    assert rates == [{0: -1, 1: 1}, {-1: 2, 0: -3, 1: 1}, {-1: 2, 0: -2}]
    assert (model.marked_blocks(0), model.marked_blocks(3)) == ({}, {1: 0.5})
    for level in (-1, 5):
        with pytest.raises(InputError, match="outside the model"):
            model.blocks(level)


def test_a_key_of_another_kind_is_not_taken_for_a_misspelling():
    message = refusal(queue(), {"kind": "first_passage", "levels": [1], "at": [2]}, {})
    assert "it is for level_distribution" in message
    assert "not for first_passage" in message
    assert "did you mean" not in message
    assert 'did you mean "phases"' in refusal(queue(), {"kind": "phase_distribution", "phase": 1})


def test_slow_rates_that_lost_their_digits_get_a_hint():
    slow = {"kind": "map", "D0": [[-0.0003, 0.0001], [1, -2]], "D1": [[0.0001, 0], [0, 1]]}
    assert "rounded" in refusal(queue(slow))
    assert "rounded" not in refusal(queue(slow | {"D0": [[-0.0009, 0.0001], [1, -2]]}))


def test_the_highest_level_may_have_phases_of_its_own():
    top = {"from": 1, "down": [[2], [4]], "local": [[-2, 0], [0, -4]]}
    model = scenario(qbd({"from": 0, "local": -1, "up": [[0.5, 0.5]]}, top)).model
    assert (model.top, model.phases(0), model.phases(1)) == (1, 1, 2)
    endless = top | {"local": [[-3, 0], [0, -5]], "up": np.eye(2)}
    assert "give level 1 an entry of its own" in refusal(qbd(model.levels[0], endless))
