"""Standard output and error that lose no letter of the physics, wherever they lead."""

import codecs
import io
import os
import unicodedata
from typing import TextIO

_SPELLINGS = {
    "−": "-",
    "±": "+-",
    "×": "x",
    "√": "sqrt",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "°": "deg",
    "µ": "u",
    "²": "^2",
}


def _spelt(letter: str) -> str:
    if letter in _SPELLINGS:
        return _SPELLINGS[letter]
    if (name := unicodedata.name(letter, "")).startswith("GREEK"):
        word = name.split()[-1]
        return word.lower() if letter.islower() else word.capitalize()
    return letter.encode("ascii", "backslashreplace").decode()


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def allow_every_letter(stream: TextIO | None) -> None:
    """Files and pipes get UTF-8, where Windows would give them a code page that lacks χ and −.

    A terminal, or the user's PYTHONIOENCODING, keeps its encoding, and what that lacks is spelt out.
    """
    if isinstance(stream, io.TextIOWrapper):
        codecs.register_error("sipmlab-spell-out", _spell_out)
        chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING")
        stream.reconfigure(encoding=stream.encoding if chosen else "utf-8", errors="sipmlab-spell-out")
