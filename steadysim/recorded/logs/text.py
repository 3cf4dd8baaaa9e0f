"""From the bytes of a file to its text."""

from __future__ import annotations

import re

from steadysim._encodings import evident_encoding
from steadysim.errors import DataError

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
    encoding = encoding or evident_encoding(data)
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
