"""qbdlab calibrate."""

from dataclasses import asdict
from json import dumps
from typing import TYPE_CHECKING, Annotated

import typer

from . import options
from .output import print_table, say

if TYPE_CHECKING:
    from ..compare import HostileCalibration


def calibrate(
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="FILE|DIR|NAME", help="Your own scenarios, in place of the built-in models."),
    ] = None,
    seeds: Annotated[int, typer.Option("--seeds", min=1, help="Runs of each scenario.")] = 2000,
    no_faults: Annotated[bool, typer.Option("--no-faults", help="Skip the planted solver faults.")] = False,
    hostile: Annotated[
        int | None,
        typer.Option(
            "--hostile", min=1, metavar="N", help="Instead, draw N random models from each hostile family."
        ),
    ] = None,
    families: Annotated[
        list[str] | None, typer.Option("--family", metavar="NAME", help="Only this hostile family.")
    ] = None,
    seed: options.Seed = 0,
    alpha: options.Alpha = 1e-4,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    no_cache: options.NoCache = False,
    json: options.Json = False,
) -> None:
    """Measure qbdlab's own error rates.

    These are its coverage, its false verdicts, and the planted faults that it catches.
    """
    from .. import compare
    from ..compare.selftest.calibration import MOST_FALSE_VERDICTS, OFFSET

    if families and not hostile:
        raise typer.BadParameter("needs --hostile", param_hint="--family")
    if hostile:
        if sources:
            raise typer.BadParameter("draws its own models, and takes no scenarios", param_hint="--hostile")
        found = compare.calibrate_hostile(
            *families or (), models=hostile, jobs=jobs, scheduler=scheduler, seed=seed, alpha=alpha
        )
        _show_hostile(found, json)
        raise typer.Exit(0 if found.passed else 1)

    rates = compare.calibrate(
        *sources or (), seeds=seeds, jobs=jobs, scheduler=scheduler, seed=seed, alpha=alpha
    )
    catches = [] if no_faults else compare.catch_faults(jobs=jobs, cache=not no_cache, seed=seed, alpha=alpha)
    missed = [catch.fault for catch in catches if not catch.caught_by]
    passed = rates.passed and not missed
    if json:
        say(dumps(asdict(rates) | {"faults": [asdict(catch) for catch in catches], "passed": passed}))
    else:
        say(f"Coverage of the 95% intervals over {seeds:,} seeds, at each measure's least covered point:")
        print_table([vars(one) for one in rates.coverage])
        say(f"\nOf {rates.runs:,} scenario runs:")
        say(f"  {rates.false_disagree} called a correct value disagree")
        say(f"  {rates.false_agree} called a value agree that was {OFFSET} tolerances off")
        say(f"  {rates.inconclusive} left a correct value inconclusive")
        if catches:
            say(f"\nThe catalogue caught {len(catches) - len(missed)} of {len(catches)} planted faults:")
            print_table(
                [
                    {"fault": one.fault, "scenarios": len(one.caught_by), "what": one.description}
                    for one in catches
                ]
            )
        say(f"\nCalibration {'passed' if passed else 'FAILED'}.")
        if rates.runs * MOST_FALSE_VERDICTS < 3:
            say(f"{rates.runs:,} runs are too few to show that false verdicts are as rare as they should be.")
    raise typer.Exit(0 if passed else 1)


def _show_hostile(found: "HostileCalibration", json: bool) -> None:
    if json:
        say(dumps(asdict(found) | {"passed": found.passed}))
        return
    for title, tallies in ("family", (*found.families, found.total)), ("estimator", found.estimators):
        say(f"By {title}:")
        print_table([vars(one) for one in tallies])
        say("")
    for one in found.trials:
        if one.false_agree or one.verdict == "disagree":
            say(f"A false verdict on {one.family}-{one.number}, from the {one.estimator} estimator.")
    if found.unsolved:
        say(f"Left out, since no solver has their exact values: {', '.join(found.unsolved)}.")
    say(f"Calibration {'passed' if found.passed else 'FAILED'}.")
