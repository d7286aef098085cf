"""Arguments and options that several commands share."""

from typing import Annotated

from typer import Argument, BadParameter, Option


def count(text: str) -> int:
    """A whole number, which may be written as 1e9."""
    try:
        return int(float(text))
    except (ValueError, OverflowError):
        raise BadParameter(f"{text!r} is not a number") from None


_SOURCES_HELP = "Scenario files, folders or catalogue names."

Sources = Annotated[list[str], Argument(metavar="FILE|DIR|NAME", help=_SOURCES_HELP)]
SourcesOrCatalogue = Annotated[
    list[str] | None,
    Argument(metavar="FILE|DIR|NAME", help=f"{_SOURCES_HELP} Default: the whole catalogue."),
]
Tags = Annotated[
    list[str] | None,
    Option("--tag", metavar="TAG", help="Only scenarios with this tag. Repeat to need several."),
]
Json = Annotated[bool, Option("--json", help="Print the results as JSON, and nothing else.")]
Seed = Annotated[int, Option("--seed", help="The root of all random streams.")]
Jobs = Annotated[
    int | None,
    Option(
        "--jobs",
        "-j",
        min=1,
        metavar="N",
        help="Worker processes. Default: one for each core, if the job is large.",
    ),
]
Engine = Annotated[
    str,
    Option("--engine", metavar="ENGINE", help="compiled, simpy, or your SimPy model as file.py:function."),
]
Atol = Annotated[float | None, Option("--atol", help="Tolerance of probabilities. Default: 0.005.")]
Rtol = Annotated[
    float | None, Option("--rtol", help="Relative tolerance of other quantities. Default: 0.02.")
]
Alpha = Annotated[float, Option("--alpha", help="The chance that any interval of a scenario misses.")]
Budget = Annotated[
    int | None,
    Option("--budget", parser=count, metavar="EVENTS", help="The most events for one scenario, such as 1e9."),
]
Relative = Annotated[
    bool,
    Option("--relative", help="Judge each point against its own magnitude, probabilities too, by --rtol."),
]
Plain = Annotated[
    bool, Option("--plain", help="Simulate with no importance sampling, splitting or control variates.")
]
Timeout = Annotated[
    float, Option("--timeout", metavar="SECONDS", help="How long your solver may take on one scenario.")
]
Accepts = Annotated[
    list[str] | None,
    Option(
        "--accepts",
        metavar="MODELS",
        help='The models that the solver takes: a notation such as "M/G/1" or "M/M/c/K", or features.',
    ),
]
CLAIM_HELP = "What the solver promises: exact, within=0.15, upper or lower."
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor store finished work.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="tcp://HOST:PORT", help="Run the tasks on this Dask cluster.")
]
