"""From the bytes of a file to its text."""

from __future__ import annotations

import codecs
import re

from steadysim.errors import DataError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed with gzip",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
}


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Return the text, with every kind of line end made a newline."""
    for signature, kind in _OTHER_FORMATS.items():
        if data.startswith(signature):
            raise DataError(f"the file is {kind}; save or unpack it as plain CSV")
    encoding = encoding or _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f"unknown encoding {encoding!r}; try one such as cp1252 or shift_jis") from None
    except UnicodeError as error:
        if encoding:
            raise DataError(f"the file is not valid {encoding} ({error}); name its --encoding") from None
        # Digits are the same in every code page, so a wrong guess can only garble names.
        text = data.decode("cp1252", errors="replace")
        notes.append(
            "the file is not UTF-8 and was read as Windows-1252; if names look wrong, give --encoding"
        )
    text = text.replace("\ufeff", "").removesuffix("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"line {line} holds a zero byte: the file is damaged, not text, or needs --encoding")
    if text.startswith("```"):
        # Copied from Markdown. The lines stay, so that their numbers do.
        text = re.sub(r"(?m)^```\w*$", "", text)
    if text.lstrip().startswith(('{"', "[{", "{\n", "[\n", "<?xml", "<!DOCTYPE", "<html")):
        raise DataError("the file is JSON or markup; save it as CSV, or load it in Python for analyze()")
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each digit.
    head = data[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
