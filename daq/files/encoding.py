"""From a file's bytes to text with plain line ends."""

import codecs
import contextlib
import locale
import re

from daq.files.wording import refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or from where the zero bytes are."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", head[::2], head[1::2]), ("utf-16-be", head[1::2], head[::2])):
        if high.count(0) > 0.8 * len(high) and not low.count(0):
            return encoding
    return None


def is_text(head: bytes) -> bool:
    head = head.rstrip(b"\0") or head
    # Instruments leave the odd control character in a header. Binary numbers have one in every few bytes.
    controls = len(re.findall(rb"[\x00-\x08\x0e-\x19]", head))
    return bool(wide_encoding(head[: len(head) // 2 * 2])) or controls <= len(head) // 200


def decode(source: str, content: bytes, encoding: str | None) -> str:
    try:
        text = content.decode(encoding) if encoding else _decode_unknown(content)
    except UnicodeError:
        template = "it is not {encoding} text. Leave out {encoding=}, or give another."
        raise refusal(source, "wrong_encoding", template, encoding=encoding) from None
    # Files joined end to end keep their marks; DOS ends a file with Ctrl-Z, and a crash with zeros.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode_unknown(content: bytes) -> str:
    if wide := wide_encoding(content[:4096]):
        return content.decode(wide, errors="replace")
    with contextlib.suppress(UnicodeDecodeError):
        return content.decode("utf-8")
    patched = content.decode("utf-8", errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", patched[:100_000]))
    not_ascii = len(re.findall(rb"[\x80-\xff]", content[:100_000]))
    if 3 * strays <= not_ascii:  # UTF-8, edited by an older program.
        return re.sub(
            "[\udc80-\udcff]", lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), patched
        )
    del patched
    if locale.getencoding().startswith("cp"):  # On Windows, most files come from the same computer.
        with contextlib.suppress(UnicodeError):
            return content.decode(locale.getencoding())
    # The code page changes only names, never numbers. Western text has its accents one or two at a time.
    words = b"\n".join(re.findall(rb"(?m)^.*[\x80-\xff]{3}.*$", content[:4096]))
    if words:
        from charset_normalizer import from_bytes

        match = from_bytes(words).best()
        if match and "0;\t,.\n".encode(match.encoding, errors="replace") == b"0;\t,.\n":
            return content.decode(match.encoding, errors="replace")
    return content.decode("cp1252", errors="replace")
