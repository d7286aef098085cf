"""Find and load scenarios: files, folders, and the catalogue."""

import os
from pathlib import Path
from typing import Any

from ..errors import InputError, ScenarioError
from ..fields.remarks import collecting
from ..fields.text import plain_key, quoted, suggestion
from ..scenario import Scenario
from .documents import read_document
from .sweeps import members

CATALOGUE = Path(__file__).parents[1] / "catalogue"

_SUFFIXES = (".toml", ".json")
_OTHER_FILES = ("pyproject.toml", "ruff.toml", "results.json", ".schema.json")
"""Files with those suffixes that often lie beside scenarios, and are none."""


def load(source: str | Path) -> Scenario:
    """Read one scenario.

    Args:
        source: A TOML or JSON file, or a name in the catalogue.

    Returns:
        The scenario, checked.

    Raises:
        ScenarioError: There is no such scenario, it is malformed, or `source` holds several.

    >>> load("mm1").model.kind
    'queue'
    """
    first, *others = load_all(source)
    if others:
        raise ScenarioError(f"{source}: holds {len(others) + 1} scenarios; read it with load_all")
    return first


def load_all(*sources: str | Path) -> list[Scenario]:
    """Read any number of scenarios.

    Args:
        *sources: Files, folders and names in the catalogue. With none, the whole catalogue is read.

    Returns:
        The scenarios, each once. A sweep gives one for each of its values.

    Raises:
        ScenarioError: It lists the faults of every bad file, and names that two scenarios share.
    """
    scenarios: dict[str, tuple[Path, Scenario]] = {}
    faults = []
    for source in sources or (CATALOGUE,):
        try:
            paths, member = _find(source)
        except InputError as error:
            faults.append(f"{source}: {error}")
            continue
        for path in paths:
            try:
                for scenario in _read(path, member):
                    other, earlier = scenarios.setdefault(scenario.name, (path, scenario))
                    if earlier is not scenario and not (other.samefile(path) and earlier == scenario):
                        raise InputError(f"the name {quoted(scenario.name)} is taken by {other}")
            except InputError as error:
                faults += [f"{path}: {line}" for line in str(error).split("\n")]
    if faults:
        raise ScenarioError("\n".join(faults))
    return [scenario for _, scenario in scenarios.values()]


def catalogue(*tags: str) -> list[Scenario]:
    """Read the scenarios that ship with qbdlab.

    Args:
        *tags: Keep only those that have all of these.

    Returns:
        The scenarios, in the order of their files' names.

    Raises:
        InputError: No scenario has one of the tags.
    """
    scenarios = load_all()
    known = sorted({tag for scenario in scenarios for tag in scenario.tags})
    for tag in tags:
        if tag not in known:
            hint = suggestion(tag, known) or f"; the tags are {', '.join(known)}"
            raise InputError(f"no scenario has the tag {quoted(tag)}{hint}")
    return [scenario for scenario in scenarios if set(tags) <= set(scenario.tags)]


def _find(source: str | Path) -> tuple[list[Path], str | None]:
    """The files that `source` stands for, and the one member of a sweep, if it names one."""
    path, name = Path(source), str(source)
    shipped = {file.stem: file for file in CATALOGUE.glob("*.toml")}
    # Unlike Path's, these tests take a name that is too long, or a folder that is closed, as not there.
    if os.path.isdir(name):  # noqa: PTH112
        if files := _scenario_files(path):
            return files, None
        if name not in shipped:
            raise InputError("is a folder with no .toml or .json file")
    elif os.path.exists(name):  # noqa: PTH110
        return [path], None
    if name in shipped:
        return [shipped[name]], None
    if sweeps := [stem for stem in shipped if "=" in name and name.startswith(f"{stem}-")]:
        return [shipped[max(sweeps, key=len)]], name
    raise InputError(f"is no file, folder or scenario of the catalogue{suggestion(path.stem, shipped)}")


def _scenario_files(folder: Path) -> list[Path]:
    try:
        files = [file for file in folder.iterdir() if file.suffix.lower() in _SUFFIXES]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    return sorted(
        file for file in files if not file.name.startswith(".") and not file.name.endswith(_OTHER_FILES)
    )


def _read(path: Path, member: str | None) -> list[Scenario]:
    """The scenarios of a file, or only that `member` of its sweep."""
    fields = read_document(path)
    name, sweep = _take(fields, "name", path.stem), _take(fields, "sweep", None)
    if sweep is None:
        scenarios = [Scenario(**fields, name=name)]
    else:
        with collecting() as remarks:  # on the files of the sweep itself, which are read outside any record
            scenarios = [_member(one)._amend(remarks) for one in members(str(name).strip(), sweep, fields)]
    chosen = [scenario for scenario in scenarios if member in (None, scenario.name)]
    if not chosen:
        raise InputError(f"has no scenario {quoted(member)}; its first is {quoted(scenarios[0].name)}")
    return chosen


def _take(fields: dict[str, Any], name: str, default: Any) -> Any:
    """Remove a key from `fields`, however it is spelled, and give its value."""
    values = [fields.pop(key) for key in list(fields) if plain_key(key) == name]
    if len(values) > 1:
        raise InputError(f"{name}: is given twice")
    return values[0] if values and values[0] is not None else default


def _member(fields: dict[str, Any]) -> Scenario:
    """One scenario of a sweep. Its faults say which."""
    try:
        return Scenario(**fields)
    except InputError as error:
        raise ScenarioError(f"{error} (in {fields['name']})") from None
