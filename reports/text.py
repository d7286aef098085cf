"""Numbers as text, and users' text made harmless in each format."""

import re
import unicodedata
from typing import Any

# Controls and non-characters, which XML forbids, and the marks that would reverse the text around them.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]"
)
_MARKDOWN = re.compile(r"[\\`*_\[\]{}|#~$!@]|:(?=//)|(?<=www)\.")
_LIST_MARKER = re.compile(r"^(?=[-+](?:[- ]|$))|^\d+(?=[.)](?: |$))")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})

_LATEX = (
    {symbol: f"\\{symbol}" for symbol in "#$%&_{}"}
    # A bracket or star at the start of a table row would be read as an option of the \\ before it.
    | {symbol: f"{{{symbol}}}" for symbol in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "`": r"\textasciigrave{}",
    }
    | {'"': "''", "“": "``", "”": "''", "‘": "`", "’": "'", "–": "--", "—": "---", "…": r"\dots{}"}
    | {"ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "ł": r"\l{}", "Ł": r"\L{}"}
    | {
        symbol: f"${command}$"
        for symbol, command in zip(
            "<>|−±×·≤≥≠≈∞→∫²³αβγδεζηθικλμµνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            r"""< > | - \pm \times \cdot \le \ge \ne \approx \infty \to \int ^2 ^3
            \alpha \beta \gamma \delta \varepsilon \zeta \eta \theta \iota \kappa \lambda \mu \mu \nu \xi \pi
            \rho \sigma \tau \upsilon \varphi \chi \psi \omega
            \Gamma \Delta \Theta \Lambda \Xi \Pi \Sigma \Phi \Psi \Omega""".split(),  # noqa: SIM905
            strict=True,
        )
    }
)
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def printable(text: str) -> str:
    """`text` with a replacement mark for each character that no document should hold."""
    return _UNPRINTABLE.sub("\ufffd", text)


def markdown_text(text: str) -> str:
    """`text` as one line that Markdown shows as it is."""
    escaped = _MARKDOWN.sub(r"\\\g<0>", _one_line(text)).translate(_ENTITIES)
    return _LIST_MARKER.sub(r"\g<0>\\", escaped)


def latex_text(text: str) -> str:
    """`text` as one line of ASCII that any LaTeX engine sets. A character it lacks shows as its code."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", _one_line(text))))


def spreadsheet_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{printable(text)}" if is_formula else printable(text)


def number(value: Any, digits: int = 6) -> str:
    """A cell as text: a number to `digits` significant digits with a short exponent, and None as nothing."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def signed(value: Any, digits: int = 6) -> str:
    """`number` with a true minus sign."""
    return value if isinstance(value, str) else number(value, digits).replace("-", "−")


def counted(count: int, noun: str) -> str:
    """As "1 point" or "1,200 points"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def abbreviated(count: float) -> str:
    """As "950" or "12.5 M"."""
    for size, prefix in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= 0.9995 * size:
            return f"{count / size:.3g}\u00a0{prefix}"
    return f"{count:.0f}"


def duration(seconds: float) -> str:
    """As "12 ms", "3.4 s" or "2.5 min"."""
    if seconds < 0.9995:
        return f"{seconds * 1000:.0f} ms"
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:.1f} min"


def _one_line(text: str) -> str:
    return printable(" ".join(text.split()))


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *accents = unicodedata.normalize("NFD", character)
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
