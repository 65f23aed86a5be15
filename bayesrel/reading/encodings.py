"""From a file's bytes to its text."""

from __future__ import annotations

import codecs
import re
from collections.abc import Sequence

from bayesrel.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_EVERYDAY = {
    "gb18030": rb"[\xa1-\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "euc_jp": rb"[\xa1-\xa5\xb0-\xcf][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "big5": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}
"""The first level of each standard, which holds the characters in daily use. In a tie, the first wins."""
_OTHERS = (*_EVERYDAY, "cp1251", "koi8_r", "cp866", "cp1252")
# Western text has its accents one or two at a time, and no letters where Shift JIS starts its characters.
_NOT_WESTERN = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}|(?:[\x81-\x84\x86-\x90\x93-\x9f][\x40-\xfc]){2}")
_SHOWN = 2000  # lines, to the detector


def _text(content: bytes, encoding: str) -> str | None:
    try:
        text = content.decode(encoding)
    except UnicodeError:
        return None
    return None if "\0" in text else text


def _detected(content: bytes, names: Sequence[str]) -> list[str]:
    """Rank the encodings of other scripts.

    A table has too few words for the detector alone. So a header that was named counts first, and then everyday
    characters.
    """
    from charset_normalizer import from_bytes

    lines = (line for line in content.splitlines()[:_SHOWN] if not line.isascii())
    words = b" ".join(re.sub(rb"[\d.,;\t\" ]+", b" ", line) for line in lines)
    disorder = {match.encoding: match.chaos for match in from_bytes(words, cp_isolation=list(_OTHERS))}

    def merit(encoding: str) -> tuple[int, bool, float, bool]:
        named = sum(name in (_text(words, encoding) or "") for name in names if not name.isascii())
        is_everyday = encoding in _EVERYDAY and re.sub(_EVERYDAY[encoding], b"", words).isascii()
        return named, is_everyday, -disorder.get(encoding, 1.0), encoding == "cp1252"

    return sorted(_OTHERS, key=merit, reverse=True)


def guess_encoding(name: str, content: bytes, names: Sequence[str] = ()) -> str:
    """Return the encoding of a text in which some `names` may be expected."""
    start = content[:400]
    candidates = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not candidates and start.count(0) > len(start) / 4:
        candidates = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    if not candidates and _text(content, "utf-8") is not None:
        return "utf-8"
    if not candidates:
        is_western = _text(content, "cp1252") and not _NOT_WESTERN.search(content)
        candidates = ["cp1252"] if is_western else _detected(content, names)
    for encoding in candidates:
        if _text(content, encoding) is not None:
            return encoding
    raise InputError(
        f"{name} is not text in an encoding that can be told. Name it with encoding=... (--encoding), or save the file "
        "as UTF-8 or as an .xlsx workbook."
    )


def decode(name: str, content: bytes, encoding: str | None = None) -> str:
    """Decode a file, and make every line end with a line feed."""
    try:
        text = _text(content, encoding or guess_encoding(name, content))
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1251, gbk or shift_jis.") from None
    if text is None:
        raise InputError(f"{name} is not text in {encoding}. Name another encoding, or leave that option out.")
    return re.sub("\r\n?|[\x85\u2028\u2029]", "\n", text.replace("\ufeff", "").removesuffix("\x1a"))
