"""qbdlab simulate."""

import sys
from contextlib import redirect_stdout

from . import options
from .output import print_json, print_table, say, say_unresolved


def simulate(
    sources: options.Sources,
    tag: options.Tags = None,
    seed: options.Seed = 0,
    engine: options.Engine = "compiled",
    atol: options.Atol = None,
    rtol: options.Rtol = None,
    alpha: options.Alpha = 1e-4,
    budget: options.Budget = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    no_cache: options.NoCache = False,
    json: options.Json = False,
    relative: options.Relative = False,
    plain: options.Plain = False,
) -> None:
    """Run the simulation side alone."""
    from .. import compare
    from ..compare.digests import versions
    from ..compare.rows import unresolved_points

    settings = {"seed": seed, "engine": engine, "atol": atol, "rtol": rtol, "alpha": alpha, "budget": budget}
    settings |= {"relative": relative, "plain": plain}
    with redirect_stdout(sys.stderr):  # a user's SimPy model may print
        result = compare.simulate(
            *sources,
            tags=tag or (),
            jobs=jobs,
            scheduler=scheduler,
            cache=not no_cache,
            progress=sys.stderr.isatty(),
            **settings,
        )
    if json:
        print_json(**vars(result), settings=settings, versions=versions())
        return
    print_table(result.rows)
    say("\n".join(["", *result.notes, f"{result.events:,} events in {result.seconds:.1f} s."]))
    say_unresolved(len(unresolved_points(result.rows)))
