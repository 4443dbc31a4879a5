"""Readable stand-ins for what an output's encoding lacks, as in a pipe on Windows."""

import codecs
import sys
import unicodedata

ERRORS = "twr-gym-ascii"
_SIGNS = {"→": "->", "×": "x", "±": "+-", "─": "-", "−": "-", "–": "-", "≤": "<=", "≥": ">=", "…": "..."}


def greek_name(char: str) -> str | None:
    """ "lambda" for λ and "Omega" for Ω, or None for any other kind of character."""
    words = unicodedata.name(unicodedata.normalize("NFKD", char)[0], "").split()
    if words[:1] != ["GREEK"] or "LETTER" not in words:
        return None
    name = words[-1].lower().replace("lamda", "lambda")
    return name.capitalize() if "CAPITAL" in words else name


def as_ascii(char: str) -> str:
    plain = unicodedata.normalize("NFKD", char).encode("ascii", "ignore").decode()
    return _SIGNS.get(char) or greek_name(char) or plain or f"[U+{ord(char):04X}]"


def printable(text: str) -> str:
    """`text` as standard output can take it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, ERRORS).decode(encoding)


def _replace(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(as_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(ERRORS, _replace)
