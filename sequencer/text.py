"""Reads text files however an editor saved them."""

import codecs
import re
from pathlib import Path

from .diagnostics import ProgramError

MAX_FILE_BYTES = 1_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000\f\v]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\x1a]")


def read_text(path: Path) -> str:
    """The file's text. Raises ProgramError, with the cause, if it cannot be had."""
    try:
        if not path.is_file():
            raise ProgramError("it is not a file" if path.exists() else "there is no such file")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ProgramError(error.strerror) from None
    if len(data) > MAX_FILE_BYTES:
        raise ProgramError(f"it is larger than the limit of {MAX_FILE_BYTES} bytes")
    text = _decode(data)
    if "\0" in text:
        raise ProgramError("it is not a text file")
    return normalise(text)


def normalise(text: str) -> str:
    """The text with plain spaces and newlines."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _INVISIBLE.sub("", _SPACES.sub(" ", text))


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data.count(0) > len(data) // 3:
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        # A file that several people edited can mix UTF-8 and Latin-1.
        return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(True)))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")
