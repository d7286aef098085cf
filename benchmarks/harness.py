"""What all benchmarks share: timing, a peer in its own interpreter, and the rows of the table."""

import json
import statistics
import subprocess
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

ROUNDS = 5
SHORTEST_TIMING = 0.1


@dataclass(frozen=True)
class Row:
    """One line of the printed table."""

    work: str
    result: str
    target: str = ""
    met: bool | None = None
    memory: str = ""


class Timing(NamedTuple):
    """The seconds that one call takes, and what it returns."""

    seconds: float
    answer: Any


def timed(work: Callable[[], Any]) -> Timing:
    """Time `work`, repeating it if it is too quick for the clock."""
    calls, began = 0, time.perf_counter()
    while True:
        answer, calls = work(), calls + 1
        if (elapsed := time.perf_counter() - began) > SHORTEST_TIMING:
            return Timing(elapsed / calls, answer)


def alternate(*sides: Callable[[], Timing], rounds: int = ROUNDS) -> list[Timing]:
    """Run the sides in turn, so that all meet the same machine. Each gets its median time and last answer."""
    runs = [[side() for side in sides] for _ in range(rounds)]
    return [
        Timing(statistics.median(timing.seconds for timing in timings), timings[-1].answer)
        for timings in zip(*runs, strict=True)
    ]


def peak_megabytes(work: Callable[[], Any]) -> float:
    """The most memory that `work` holds at once, in Python objects and numpy arrays."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def require(condition: Any, claim: str) -> None:
    """Stop unless `claim` holds: the speed of a wrong answer means nothing."""
    if not condition:
        raise RuntimeError(f"benchmark check failed: {claim}")


class Peer:
    """A module of benchmarks/peers/, running in the peers' environment.

    Each function of the module takes JSON arguments, prepares its work, and returns it as a callable.
    """

    def __init__(self, python: str, module: str) -> None:
        command = [python, "-m", "benchmarks.peers", module]
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, cwd=Path(__file__).parents[1]
        )

    def timed(self, function: str, **arguments: Any) -> Timing:
        """Time one piece of the peer's work. Arrays travel as lists."""
        return Timing(*self._ask("timed", function, arguments))

    def peak_megabytes(self, function: str, **arguments: Any) -> float:
        return self._ask("peak_megabytes", function, arguments)

    def _ask(self, *request: Any) -> Any:
        assert self._process.stdin
        assert self._process.stdout
        print(to_json(request), file=self._process.stdin, flush=True)
        reply = self._process.stdout.readline()
        require(reply, f"the peer answers {request[1]}")
        return json.loads(reply)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()


def to_json(data: Any) -> str:
    return json.dumps(data, default=lambda array: array.tolist())
