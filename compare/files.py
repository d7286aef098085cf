"""Writing files so that no reader ever sees half of one."""

import secrets
from pathlib import Path


def write_atomically(path: str | Path, content: str | bytes) -> None:
    """Replace the file at `path` in one step, making its folder if need be. Text is written as UTF-8.

    An interrupted write leaves the old file as it was, and of several writers at once the last one wins.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A name taken from an undecodable file name holds lone surrogates, which UTF-8 cannot carry.
    data = content.encode(errors="replace") if isinstance(content, str) else content
    draft = path.with_name(f".qbdlab-{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
