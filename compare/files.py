"""Writing files so that no reader ever sees half of one, or half of a set."""

import secrets
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Replace the file at `path` in one step, making its folder if need be. Text is written as UTF-8.

    An interrupted write leaves the old file as it was, and of several writers at once the last one wins.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _temporary_name(path.parent)
    try:
        draft.write_bytes(_encoded(content))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_together(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Replace all of the named files in `folder`, or else none.

    Every file is written in full before any is moved into place. If a move fails, as it does on Windows for
    a file that another program has open, those before it are undone.

    Raises:
        OSError: With the file that could not be written as its `filename`.
    """
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {name: _temporary_name(folder) for name in contents}
    backups = {name: _temporary_name(folder) for name in contents if (folder / name).exists()}
    name, moved = "", []
    try:
        for name, content in contents.items():
            drafts[name].write_bytes(_encoded(content))
        for name, backup in backups.items():
            shutil.copy2(folder / name, backup)
        for name, draft in drafts.items():
            draft.replace(folder / name)
            moved.append(name)
    except BaseException as error:
        for undone in moved:
            _restore(folder / undone, backups.get(undone))
        if isinstance(error, OSError):
            error.filename = str(folder / name)
        raise
    finally:
        for leftover in (*drafts.values(), *backups.values()):
            with suppress(OSError):
                leftover.unlink()


def is_writable(folder: Path) -> bool:
    """Whether a file can be made in `folder`. Only trying tells: `os.access` ignores Windows' permissions."""
    trial = _temporary_name(folder)
    try:
        trial.write_bytes(b"")
        trial.unlink()
    except OSError:
        return False
    return True


def _restore(path: Path, backup: Path | None) -> None:
    """Put the old file back or, failing that, leave none: a missing file misleads nobody."""
    with suppress(OSError):
        if backup:
            backup.replace(path)
            return
    with suppress(OSError):
        path.unlink()


def _temporary_name(folder: Path) -> Path:
    return folder / f".qbdlab-{secrets.token_hex(8)}.tmp"


def _encoded(content: str | bytes) -> bytes:
    # A name taken from an undecodable file name holds lone surrogates, which UTF-8 cannot carry.
    return content.encode(errors="replace") if isinstance(content, str) else content
