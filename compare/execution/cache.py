"""Finished work, kept on disk.

joblib.Memory and diskcache would unpickle what others can write to a shared folder, and check no checksum.
"""

import hashlib
import json
import math
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from platformdirs import user_cache_path

from ...scenarios import InputError
from ..files import write_atomically

MEGABYTES = 500
_FREED_SHARE = 0.1
"""Trimming frees this much of the limit. The folder is scanned again once that much has been written."""
_OURS = re.compile(r"[0-9a-f]{64}\.entry|\.qbdlab-[0-9a-f]+\.tmp")


class _File(NamedTuple):
    used: int
    size: int
    path: Path


class Cache:
    """A folder of JSON values, each under a key that digests everything that decides it.

    The cache never fails a run: a damaged entry reads as missing, and one that cannot be written is dropped.
    Entries appear atomically, so any number of runs may share a folder. Past `megabytes`, the entries that
    were used longest ago go. The defaults come from QBDLAB_CACHE_DIR and QBDLAB_CACHE_MB.
    """

    def __init__(self, folder: str | Path | None = None, megabytes: float | None = None) -> None:
        self.folder = Path(folder or os.environ.get("QBDLAB_CACHE_DIR") or user_cache_path("qbdlab"))
        self.megabytes = _configured_limit() if megabytes is None else megabytes
        self._room = 0.0

    def get(self, key: str) -> Any:
        """The value stored under `key`, or None."""
        path = self._path(key)
        try:
            checksum, _, text = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(key, text):
            return None
        _mark_used(path)
        return json.loads(text)

    def put(self, key: str, value: Any) -> None:
        """Store `value` under `key`, if the folder allows."""
        text = json.dumps(value, default=lambda numpy_value: numpy_value.tolist()).encode()
        entry = b"%s\n%s" % (_checksum(key, text), text)
        with suppress(OSError):
            write_atomically(self._path(key), entry)
            _mark_used(self._path(key))
            self._room -= len(entry)
            if self._room < 0:
                self._make_room()

    def discard(self, key: str) -> None:
        """Forget `key`."""
        with suppress(OSError):
            self._path(key).unlink()

    def usage(self) -> tuple[int, float]:
        """The number of entries, and their megabytes."""
        files = self._files()
        return len(files), sum(file.size for file in files) / 1e6

    def clear(self) -> None:
        """Delete all entries, and no other file."""
        for file in self._files():
            file.path.unlink(missing_ok=True)

    def _make_room(self) -> None:
        """Delete the entries that were used longest ago."""
        files = sorted(self._files(), reverse=True)
        limit = self.megabytes * 1e6
        self._room = _FREED_SHARE * limit
        excess = sum(file.size for file in files) - (limit - self._room)
        while files and excess > 0:
            oldest = files.pop()
            oldest.path.unlink(missing_ok=True)
            excess -= oldest.size

    def _files(self) -> list[_File]:
        files = []
        with suppress(OSError):
            for path in self.folder.iterdir():
                # Another run may delete a file at any moment.
                with suppress(OSError):
                    if _OURS.fullmatch(path.name) and path.is_file():
                        status = path.stat()
                        files.append(_File(status.st_mtime_ns, status.st_size, path))
        return files

    def _path(self, key: str) -> Path:
        return self.folder / f"{hashlib.sha256(key.encode()).hexdigest()}.entry"


def _checksum(key: str, text: bytes) -> bytes:
    return hashlib.sha256(key.encode() + text).hexdigest().encode()


def _mark_used(path: Path) -> None:
    # The file system's own clock ticks too slowly to order entries.
    now = time.time_ns()
    with suppress(OSError):
        os.utime(path, ns=(now, now))


def _configured_limit() -> float:
    text = os.environ.get("QBDLAB_CACHE_MB") or MEGABYTES
    with suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"QBDLAB_CACHE_MB must be a number of megabytes, but is {text!r}")
