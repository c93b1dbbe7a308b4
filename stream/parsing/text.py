"""Opens and decodes users' text files, in whichever encoding they were saved."""

import codecs
import re
from collections.abc import Generator
from pathlib import Path
from typing import TextIO

from realtime_cpd.errors import InputError

MAX_TEXT_BYTES, MAX_LINE_CHARS = 64 << 20, 1 << 18
_PROBE_BYTES = 1 << 16
_WINDOWS_TEXT = "rtcpd-windows-text"
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_COMMENT = re.compile(rb"""^((?:[^#"']|"[^"]*"|'[^']*')*+)#.*""")
# In bytes that are no UTF-8: accented letters beside plain ones, and signs or a French word that stand alone.
_WESTERN = re.compile(
    "(?<=[A-Za-z])(?:{small}{{1,3}}|{letter})(?!{high})|(?<!{high})(?:{small}{{1,2}}|{letter})(?=[A-Za-z])"
    "|(?<!{high})[\udc80-\udcbf\udcd7\udce0](?!{high})|\udca0".format(
        small="[\udcdf-\udcff]", letter="[\udc80-\udcff]", high="[\udc80-\udc9f\udca1-\udcff]"
    )
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_head(path: Path, n_bytes: int) -> bytes:
    """The first bytes of a file, or an InputError that says why there are none."""
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file in it")
    try:
        with path.open("rb") as file:
            return file.read(n_bytes)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist: check the name and the folder") from None
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}): check that you may read it") from None


def open_text(path: Path) -> TextIO:
    """Opens a text file in its own encoding, with any kind of line end."""
    head = read_head(path, _PROBE_BYTES)
    if head.startswith(_WORKBOOK_SIGNATURES):
        raise InputError(f"{path} is a workbook or an archive, not text: save or unpack it as plain text")
    encoding = _detect_encoding(head)
    # Zeros at the very end are what a crash leaves; anywhere else they mark a binary file.
    if "\0" in head.decode(encoding, errors="replace").rstrip("\0"):
        raise InputError(f"{path} holds binary data, not text: check that it is the right file")
    return path.open(encoding=encoding, errors=_WINDOWS_TEXT if encoding.startswith("utf-8") else "replace")


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A whole text file, unless it is larger than any real one of its kind."""
    with open_text(path) as file:
        text = file.read(max_bytes + 1)
    if len(text) > max_bytes:
        raise InputError(
            f"{path} is larger than the limit of {max_bytes >> 20} MB: check that it is the right file"
        )
    return text


def read_lines(path: Path) -> Generator[str]:
    """The lines of a text file of any size."""
    with open_text(path) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARS + 1), ""), start=1):
            if len(line) > MAX_LINE_CHARS and line.strip("\0"):
                raise line_error(
                    path, number, f"it is longer than {MAX_LINE_CHARS} characters: give a row for each sample"
                )
            yield line


def first_garbled_line(path: Path) -> int | None:
    """The first line, other than a comment, that is neither UTF-8 nor likely to be western European text.

    There a letter with an accent stands among plain ones, where Cyrillic or Chinese is all high bytes.
    """
    content = read_head(path, 1 << 20)
    if _detect_encoding(content) not in ("utf-8", "utf-8-sig"):
        return None
    for number, line in enumerate(content.splitlines()[: -1 if len(content) == 1 << 20 else None], start=1):
        text = _COMMENT.sub(rb"\1", line).decode("utf-8", "surrogateescape")
        if re.search("[\udc80-\udcff]", _WESTERN.sub("", text)):
            return number
    return None


def code_page_warning(path: Path) -> str | None:
    """A warning if the file's text may be misread, and else None."""
    line = first_garbled_line(path)
    return (
        f"Line {line} of {path.name} is in an unknown code page, so names may be garbled: save it as UTF-8."
        if line
        else None
    )


def decode_text(text: bytes) -> str:
    """A marker or annotation, in UTF-8 or Windows' western code page."""
    return text.decode("utf-8", _WINDOWS_TEXT)


def line_error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def _detect_encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    start = head[:400].rstrip(b"\0")
    for high_bytes, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return encoding
    return "utf-8"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are no UTF-8 as cp1252, so that a file may mix the two."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WINDOWS_TEXT, _as_windows_text)
