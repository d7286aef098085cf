"""The time to a verdict on models that fool a plain run, and the events that a rare loss takes."""

import time
from pathlib import Path

from qbdlab.compare import simulate, validate
from qbdlab.scenarios import MAP, Exponential, LossProbability, Poisson, Queue, Scenario

from .harness import Row, require

CASES = Path(__file__).parents[1] / "tests" / "cases" / "verdicts"
MOST_SECONDS, MOST_EVENTS = 30, 5e8
SERVICE = Exponential(rate=1)
RARE_LOSSES = {
    "M/M/1/29 at load 0.5": Queue(arrival=Poisson(rate=0.5), service=SERVICE, capacity=29),
    "MMPP/M/1/88": Queue(
        arrival=MAP(D0=[[-0.4, 0.1], [0.1, -1.05]], D1=[[0.3, 0], [0, 0.95]]), service=SERVICE, capacity=88
    ),
    "M/M/1/175 at load 0.9": Queue(arrival=Poisson(rate=0.9), service=SERVICE, capacity=175),
}


def verdict(case: Path) -> Row:
    def check() -> tuple[float, str]:
        began = time.process_time()
        run = validate(case, values=case.with_suffix(".csv"), jobs=1, cache=False)
        require(run.status == "agree", f"the right values of {case.stem} agree")
        return time.process_time() - began, run.rows[0]["estimator"]

    check()  # compile the kernels
    seconds, estimator = check()
    return Row(case.stem, f"{seconds:.1f} s, {estimator}", f"{MOST_SECONDS} s", seconds <= MOST_SECONDS)


def rare_loss(name: str, queue: Queue) -> Row:
    scenario = Scenario(model=queue, measures=[LossProbability(name="loss")])
    found = simulate(scenario, relative=True, rtol=0.05, jobs=1, cache=False)
    require(not found.notes, f"the loss of {name} is found to 5%")
    work = f"a loss of {found.rows[0]['estimate']:.0e} in {name}, to 5%"
    return Row(work, f"{found.events:.1e} events", f"{MOST_EVENTS:.0e}", found.events <= MOST_EVENTS)


def run(peer_python: str) -> list[Row]:
    """This uses no peer."""
    return [*map(verdict, sorted(CASES.glob("*.toml"))), *(rare_loss(*one) for one in RARE_LOSSES.items())]
