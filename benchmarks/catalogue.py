"""Whole runs of the command: the catalogue, `--help`, and a sweep of 1,000 scenarios."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from qbdlab.scenarios import Exponential, LevelDistribution, MeanLevel, Poisson, Queue, Scenario, save

from .harness import Row, Timing, alternate, require, timed

QBDLAB = (sys.executable, "-m", "qbdlab.cli")


class Finished(NamedTuple):
    """A run of `qbdlab validate`. Its memory is the peak of all its processes together."""

    seconds: float
    rows: list[dict[str, Any]]
    megabytes: float
    page_megabytes: float


def validate(folder: Path, *arguments: str, command: tuple[str, ...] = QBDLAB) -> Finished:
    """Run without the cache of results. Compiled kernels are kept in `folder`."""
    out, began, peak = folder / "report", time.perf_counter(), 0
    process = psutil.Popen(
        [*command, "validate", *arguments, "--no-cache", "--out", out],
        env=os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")},
        stdout=subprocess.DEVNULL,
        cwd=folder,
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(True))))
        time.sleep(0.1)
    seconds = time.perf_counter() - began
    require(process.returncode == 0, "every scenario agrees")
    rows = json.loads((out / "results.json").read_bytes())["rows"]
    return Finished(seconds, rows, peak / 1e6, (out / "index.html").stat().st_size / 1e6)


def catalogue(folder: Path) -> list[Row]:
    first, one, two = (validate(folder, "--jobs", jobs) for jobs in "212")
    require(first.rows == one.rows == two.rows, "the number of workers changes no result")
    ratio = one.seconds / two.seconds
    return [
        Row(
            "the whole catalogue on two workers",
            f"{ratio:.2f} times one worker ({two.seconds:.0f} s against {one.seconds:.0f} s)",
            "1.8 times",
            ratio >= 1.8,
            f"{two.megabytes:.0f} MB against {one.megabytes:.0f} MB",
        ),
    ]


def sweep(folder: Path, count: int) -> Row:
    scenarios = folder / f"sweep-{count}"
    scenarios.mkdir()
    measures = (LevelDistribution(name="length", levels=(0, 1, 2)), MeanLevel(name="mean"))
    for number in range(count):
        queue = Queue(arrival=Poisson(rate=0.2 + 0.5 * number / count), service=Exponential(rate=1))
        save(Scenario(name=f"q{number}", model=queue, measures=measures), scenarios / f"q{number}.toml")
    # At the default alpha, one sweep of 1,000 in ten could hold a false alarm.
    finished = validate(folder, str(scenarios), "--jobs", "2", "--alpha", "1e-6")
    require(len({row["scenario"] for row in finished.rows}) == count, "every scenario is reported")
    return Row(
        f"a sweep of {count:,} small scenarios on two workers",
        f"{finished.seconds:.0f} s, and a report of {finished.page_megabytes:.1f} MB",
        memory=f"{finished.megabytes:.0f} MB",
    )


def help_text() -> Row:
    def command(*words: str) -> Timing:
        return timed(lambda: subprocess.run(words, capture_output=True, text=True, check=True).stdout)

    ours, numpy = alternate(
        lambda: command(*QBDLAB, "--help"), lambda: command(sys.executable, "-c", "import numpy")
    )
    require("validate" in ours.answer, "the help lists the commands")
    ratio = ours.seconds / numpy.seconds
    return Row(
        "qbdlab --help",
        f"{ratio:.1f} times `import numpy` ({ours.seconds:.2f} s)",
        "under 3 times",
        ratio < 3,
    )


def run(peer_python: str) -> list[Row]:
    """This takes minutes, needs two free cores, and uses no peer."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        return [*catalogue(folder), help_text(), sweep(folder, 100), sweep(folder, 1000)]
