"""SCPI's headers, arguments and blocks."""

import math
import re
from collections.abc import Callable
from functools import cache


class ScpiError(Exception):
    """Raised by a handler as `ScpiError(code, text)`. It is queued, and the rest of the line is dropped."""


@cache
def header_pattern(header: str, any_abbreviation: bool = False) -> re.Pattern[str]:
    def translate(token: re.Match[str]) -> str:
        if token["short"] and any_abbreviation:
            return (
                token["short"]
                + "".join(f"(?:{letter}" for letter in token["rest"])
                + ")?" * len(token["rest"])
            )
        if token["short"]:
            return token["short"] + (f"(?:{token['rest']})?" if token["rest"] else "")
        return {"[": "(?:", "]": ")?", "<n>": r"(\d{0,3})"}.get(token[0], re.escape(token[0]))

    rooted = header if header.startswith((":", "[:", "*")) else ":" + header
    return re.compile(re.sub(r"(?P<short>[A-Z_]+)(?P<rest>[a-z_]*)|<n>|.", translate, rooted), re.IGNORECASE)


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ScpiError(-104, "Data type error")
    return value


def whole(text: str) -> int:
    return round(number(text))


def between(low: float, high: float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        if text.upper() in ("MIN", "MINIMUM", "MAX", "MAXIMUM"):
            return float(low if text.upper().startswith("MIN") else high)
        if not low <= number(text) <= high:
            raise ScpiError(-222, "Parameter data out of range")
        return number(text)

    return parse


def boolean(text: str) -> bool:
    return text.upper() == "ON" or (text.upper() != "OFF" and round(number(text)) != 0)


def choice(*words: str, any_abbreviation: bool = False) -> Callable[[str], str]:
    """Takes the short or the long form of a word such as `POSitive`, and gives the short one."""

    def parse(text: str) -> str:
        for word in words:
            if header_pattern(word, any_abbreviation).fullmatch(":" + text.strip("\"' ")):
                return re.sub(r"[a-z]|\[.*\]", "", word)
        raise ScpiError(-224, "Illegal parameter value")

    return parse


def block(data: bytes, digits: int | None = None) -> bytes:
    """An IEEE 488.2 definite-length block, with its length in as many digits as given or as needed."""
    length = str(len(data)).zfill(digits or 1)
    return f"#{len(length)}{length}".encode() + data
