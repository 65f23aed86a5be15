"""Detecting a text file's encoding, and decoding it."""

from __future__ import annotations

import io

from bayesrel.errors import InputError

_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp1251 gb18030 big5 cp932 euc-jp euc-kr".split()


def guess_encoding(content: bytes) -> str:
    """Return the likeliest of the usual encodings."""
    import chardet

    # Show chardet only the non-ASCII lines, since rows of digits would outweigh them. UTF-16 is recognised by its
    # zero bytes, and is shown whole.
    shown = content if b"\0" in content else b"".join(line for line in io.BytesIO(content) if not line.isascii())
    found = chardet.detect(shown, include_encodings=_ENCODINGS, compat_names=False, prefer_superset=False)
    return found["encoding"] or "utf-8"


def decode(name: str, content: bytes, encoding: str) -> str:
    """Decode a file, and make every line end with a line feed."""
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1251, gbk or shift_jis.") from None
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(
            f"{name} is not text in {encoding}. Name its encoding with encoding=... (--encoding), or save the file as "
            "UTF-8 or as an .xlsx workbook."
        )
    for ending in ("\r\n", "\r", "\x85", "\u2028", "\u2029"):
        text = text.replace(ending, "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")
