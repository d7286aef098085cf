"""From bytes to text, and the words in it, however the file was saved."""

import codecs
import difflib
import re
from collections.abc import Iterable
from pathlib import Path

from .. import limits
from ..errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Python decodes a byte that is not UTF-8 as the code point 0xDC00 above it.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_SAMPLE_BYTES = 200
_NEAR_ENOUGH = 0.65
"""The least likeness, as difflib measures it, of a word that is suggested."""
_LONGEST_QUOTE = 60


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """The content of a regular file within the size limit. Errors leave it to the caller to name the file."""
    most = most or limits.FILE_BYTES
    try:
        if not path.is_file():
            raise InputError("is not a regular file" if path.exists() else "no such file")
        with path.open("rb") as file:
            data = file.read(min(most, path.stat().st_size or most) + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > most:
        raise InputError(f"is larger than the limit of {most >> 20} MB")
    return data


def read_text(path: Path) -> str:
    """The text of a file: see `read_bytes` and `decode`."""
    return decode(read_bytes(path))


def decode(data: bytes) -> str:
    """Text with plain line feeds, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252.

    Another code page can garble a name, but never a number: digits are ASCII in all of them.
    """
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("is a workbook or an archive, not text: save a sheet of numbers as .xlsx or CSV")
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"is marked as {encoding.upper()}, but byte {error.start} is not") from None
        # Byte by byte, since a UTF-8 file may have one letter pasted from elsewhere.
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    if "\ufeff" in text:  # files that were joined have a mark at the start of each
        text = re.sub("(?m)^\ufeff+", "", text)
    text = text.rstrip("\x1a\0")  # the padding and the end-of-file mark of old Windows programs
    if "\0" in text:
        raise InputError("is not a text file")
    if "\r" not in text:
        return text
    return re.sub("\r+\n|\r", "\n", text) if "\n" in text else text.replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero in every other byte.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > len(sample) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def plain_key(key: str) -> str:
    """A key without its letter case, spaces, hyphens and underscores, by which to compare it."""
    return re.sub(r"[\s_\-\u200b]+", "", key).casefold()


def suggestion(word: str, choices: Iterable[str]) -> str:
    """`; did you mean "x"?` for the nearest of `choices`, or nothing if none is near."""
    spellings = {plain_key(choice): choice for choice in choices}
    nearest = difflib.get_close_matches(plain_key(word[:_LONGEST_QUOTE]), spellings, n=1, cutoff=_NEAR_ENOUGH)
    return f'; did you mean "{spellings[nearest[0]]}"?' if nearest else ""


def quoted(value: object) -> str:
    """A user's value, cut short and without control characters, for a message."""
    text = repr(value)
    if isinstance(value, str):
        text = f'"{text[1:-1]}"'
    return text if len(text) <= _LONGEST_QUOTE else text[: _LONGEST_QUOTE - 3] + "..."
