"""Read scenario files."""

import json
import tomllib
from pathlib import Path

from .errors import ScenarioError
from .scenario import Scenario

CATALOGUE = Path(__file__).with_name("catalogue")


def load(source: str | Path) -> Scenario:
    """The one scenario in a file, or of that name in the catalogue."""
    path = Path(source) if Path(source).is_file() else CATALOGUE / f"{source}.toml"
    try:
        data = (json.loads if path.suffix == ".json" else tomllib.loads)(path.read_text())
        return Scenario.model_validate({"name": path.stem} | data)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"{source}: {error}") from None


def load_all(*sources: str | Path) -> list[Scenario]:
    """All scenarios in these files, folders and catalogue names; with none, the whole catalogue."""
    found = []
    for source in sources or (CATALOGUE,):
        found += sorted(Path(source).glob("*.toml")) if Path(source).is_dir() else [source]
    return [load(source) for source in found]
