"""Digests, from which cache keys are made."""

import functools
import hashlib
import json
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[1]


def digest(*parts: Any) -> str:
    """The SHA-256 of plain data."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@functools.cache
def versions() -> dict[str, str]:
    """The versions of everything that computes."""
    libraries = ("qbdlab", "numpy", "scipy", "numba", "simpy")
    return {name: version(name) for name in libraries} | {"python": platform.python_version()}


@functools.cache
def code_digest(*packages: str) -> str:
    """A digest of the source of these subpackages, and of the versions of the libraries under them."""
    files = sorted(path for package in packages for path in (_ROOT / package).rglob("*.py"))
    return digest(versions(), [hashlib.sha256(path.read_bytes()).hexdigest() for path in files])
