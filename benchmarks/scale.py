"""Time and memory of a whole check, at the catalogue's largest sizes and at ten times those."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from qbdlab.compare import validate
from qbdlab.reports import write_reports
from qbdlab.scenarios import (
    Erlang,
    Exponential,
    LevelDistribution,
    MeanLevel,
    Poisson,
    Queue,
    Scenario,
    Start,
    save,
)

from .harness import Row, peak_megabytes, require, timed

PLAIN = Queue(arrival=Poisson(rate=0.5), service=Exponential(rate=1))
MEAN = MeanLevel(name="mean")


def with_phases(count: int) -> Scenario:
    return Scenario(model=PLAIN.replace(arrival=Erlang(phases=count, mean=2)), measures=[MEAN])


def with_servers(count: int) -> Scenario:
    model = Queue(arrival=Poisson(rate=count / 2), service=Erlang(phases=2, mean=1), servers=count)
    return Scenario(model=model, measures=[MEAN])


def with_points(count: int) -> Scenario:
    times = [10 * (k + 1) / (count // 20) for k in range(count // 20)]
    length = LevelDistribution(name="length", levels=list(range(20)), at=times)
    return Scenario(model=PLAIN, starts=[Start(name="ten", level=10)], measures=[length])


def with_starts(count: int) -> Scenario:
    starts = [Start(name=str(level), level=level) for level in range(count)]
    return Scenario(model=PLAIN, starts=starts, measures=[MeanLevel(name="mean", at=[5])])


def row(what: str, build: Callable[[int], Scenario], size: int, folder: Path) -> Row:
    """From the file to the report, in one process."""

    def check() -> None:
        run = validate(folder / "scenario.toml", jobs=1, cache=False, atol=0.02, rtol=0.05)
        require(run.status == "agree", f"the scenario of many {what} agrees")
        write_reports(run, folder / "report")

    seconds, megabytes = [], []
    for count in (size, 10 * size):
        save(build(count), folder / "scenario.toml")
        if count == size:
            check()  # load the kernels
        megabytes.append(peak_megabytes(check))
        seconds.append(timed(check).seconds)
    return Row(
        f"{size:,} and {10 * size:,} {what}",
        "{:.2f} s and {:.2f} s".format(*seconds),
        memory="{:.0f} MB and {:.0f} MB".format(*megabytes),
    )


def run(peer_python: str) -> list[Row]:
    """This uses no peer."""
    families = ("phases", with_phases, 20), ("servers", with_servers, 5), ("points", with_points, 400)
    with tempfile.TemporaryDirectory() as folder:
        return [row(*family, Path(folder)) for family in (*families, ("starts", with_starts, 14))]
