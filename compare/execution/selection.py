"""Gather the scenarios of a run, and refuse the bad ones before any long work."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from ...analytic import check_stability
from ...scenarios import InputError, Scenario, SolverError, load_all
from ...scenarios.fields.text import suggestion

Source: TypeAlias = Scenario | str | Path | Iterable[Scenario | str | Path]


def select(sources: Sequence[Source], tags: Iterable[str] = ()) -> list[Scenario]:
    """The scenarios of `sources` that have all of `tags`. No source at all means the catalogue."""
    items = [
        item
        for source in sources
        for item in ([source] if isinstance(source, Scenario | str | Path) else source)
    ]
    paths = [item for item in items if not isinstance(item, Scenario)]
    found = load_all(*paths) if paths or not sources else []
    found += [item for item in items if isinstance(item, Scenario)]
    for name, count in Counter(scenario.name for scenario in found).items():
        if count > 1:
            raise InputError(f"{count} scenarios are named {name!r}; give each a name of its own")
    tags = [tags] if isinstance(tags, str) else list(tags)
    known = sorted({tag for scenario in found for tag in scenario.tags})
    for tag in tags:
        if tag not in known:
            raise InputError(f"no scenario has the tag {tag!r}{suggestion(tag, known)}")
    found = [scenario for scenario in found if set(tags) <= set(scenario.tags)]
    if not found:
        raise InputError(
            f"no scenario has all of the tags {', '.join(tags)}" if tags else "no scenario is given"
        )
    return found


def refuse_bad(scenarios: Iterable[Scenario], *checks: Callable[[Scenario], object]) -> None:
    """Raise one `InputError` that lists every scenario that is unstable or fails one of `checks`."""
    refusals: list[tuple[Scenario, InputError]] = []
    for scenario in scenarios:
        try:
            for check in (*checks, check_stability):
                # Where stability cannot be decided, the solvers will say so.
                with suppress(SolverError):
                    check(scenario)
        except InputError as error:
            refusals.append((scenario, error))
    if refusals:
        kinds = {type(error) for _, error in refusals}
        message = "\n".join(f"{scenario.name}: {error}" for scenario, error in refusals)
        raise (kinds.pop() if len(kinds) == 1 else InputError)(message)


def check_intensities(scenario: Scenario) -> None:
    """Raise `InputError` if a RAP or ME is no valid process, which only following its orbit can show."""
    if scenario.model.signed:
        from ...simulate import check_model

        check_model(scenario)
