"""From any source to grids of text cells: what kind it is, and a text's encoding and separator."""

import csv
import io
import re
from collections.abc import Generator
from pathlib import Path
from typing import Any

import pandas as pd

from pgdpo_lib.readers.cells.archives import ZIP, read_within_limit, unpacked
from pgdpo_lib.readers.cells.frames import STORED, frame_grid, stored_frame
from pgdpo_lib.readers.cells.grid import JOINT, LIMITS, Grid, check_size
from pgdpo_lib.readers.cells.workbooks import XLS, sheet_grids
from pgdpo_lib.readers.reading import VOCABULARY, AmbiguousDataError, Reading
from pgdpo_lib.readers.spelling import may_be_date

_SEPARATORS = "\t;|,"  # the comma is last because it also stands inside numbers and dates
_OTHER_KINDS = VOCABULARY["other_files"]
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")
_HEAD = 2_000_000  # bytes from which the separator is judged


def load_grids(reading: Reading) -> Generator[Grid, None, None]:
    """Yield the one grid of a text file, or a grid for each sheet that may hold the data."""
    source, sheet, encoding = reading.source, reading.sheet, reading.encoding
    is_frame = isinstance(source, pd.DataFrame | pd.Series)
    content = b"" if is_frame else _content(source)
    if content.startswith((ZIP, XLS)):
        yield from sheet_grids(content, sheet)
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook")
    elif is_frame or STORED.match(content):
        yield frame_grid(source if is_frame else stored_frame(content))
    else:
        encoding = "utf-8" if isinstance(source, io.TextIOBase) else encoding  # as we encoded it
        encodings = [encoding] if encoding else _likely_encodings(content)
        separator = _separator(content[:_HEAD], encodings[0])
        _check_text_size(content, separator)
        text, encoding = _decoded(content, encodings)
        del content
        rows = _rows(text, separator)
        del text
        yield Grid(rows, None, separator, encoding)


def _content(source: Any) -> bytes:
    """The unpacked bytes of a path, or of an open file from where it stands."""
    if is_path := isinstance(source, Path):
        if not source.is_file():
            raise ValueError(f"there is no such file (looked for {source.absolute()})")
        check_size(source.stat().st_size, "bytes")
    try:
        return unpacked(source.read_bytes() if is_path else read_within_limit(source))
    except UnicodeError as error:
        raise ValueError(f"open it in binary mode, with 'rb' ({error})") from None
    except ValueError:
        raise
    except Exception as error:  # each packer has errors of its own
        raise ValueError(f"the file cannot be opened or is damaged: {error}") from error


def _likely_encodings(content: bytes) -> list[str]:
    for name in ("utf-32", "utf-16"):
        if content.startswith(("\ufeff".encode(f"{name}-le"), "\ufeff".encode(f"{name}-be"))):
            return [name]
    if content[:200].count(0) > len(content[:200]) / 3:  # UTF-16 with no byte-order mark
        return ["utf-16-be" if content[0] == 0 else "utf-16-le"]
    return ["utf-8", "cp1252"]


def _separator(head: bytes, encoding: str) -> str:
    """Under the right separator, a date stands in a cell of its own."""
    try:
        lines = (text := head.decode(encoding, "replace").lstrip("\ufeff")).splitlines()
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known text encoding") from None
    sample = [line[:2000] for line in lines[:: len(lines) // 100 + 1] + lines[:100]]
    starts = text[:2000], head[:100].decode("latin-1")
    kinds = [kind for kind, mark in _OTHER_KINDS.items() if any(re.match(mark, s) for s in starts)]
    kinds += ["a binary file"] * (len(_CONTROL.findall(starts[0])) > len(starts[0]) / 50)
    if kinds:
        raise ValueError(f"this is {kinds[0]}, whatever its name: save it as CSV or .xlsx")

    def dated_lines(mark: str) -> int:
        cell = re.compile(rf'\s*"([^"]*)"|([^{mark}]+)')
        found = (cell.findall(line)[:50] for line in sample if mark in line)
        return sum(any(may_be_date(a or b) for a, b in cells) for cells in found)

    best = max(_SEPARATORS, key=lambda mark: (dated_lines(mark), "".join(sample).count(mark) > 0))
    return " " if dated_lines(" ") > 2 * dated_lines(best) + 1 else best


def _check_text_size(content: bytes, separator: str) -> None:
    """Count in the bytes, because text and lines take several times their room."""
    rows, end = max((content.count(end), end) for end in (b"\r", b"\n"))
    check_size(rows, "rows")
    mark = separator.encode()
    check_size(content.count(mark) + rows, "cells")
    start = 0
    while start < len(content):  # in strides, since a short line cannot be too wide
        stop = content.find(end, start + LIMITS["columns"]) + 1 or len(content)
        last = content.rfind(end, start, stop - 1) + 1 or start
        check_size(content.count(mark, last, stop) + 1, "columns")
        start = stop


def _decoded(content: bytes, encodings: list[str]) -> tuple[str, str]:
    for name in encodings:
        try:
            return content.decode(name).lstrip("\ufeff"), name
        except UnicodeError as error:
            failure = str(error)
    raise AmbiguousDataError(f"it is not text in a known encoding ({failure}): pass encoding=")


def _rows(text: str, separator: str) -> list[str]:
    if not text or text.isspace():
        raise ValueError("the file is empty, or was open and already read to its end")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if separator == " ":
        text = re.sub(r"^ +| +$", "", text, flags=re.M)
    elif '"' not in text:
        return text.replace(separator, JOINT).split("\n")
    lines = (f"{line} " if line.count('"') % 2 else line for line in text.split("\n"))
    # The added space stands for a break inside a name.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    try:
        for cells in reader:
            rows.append(JOINT.join(cells))
            rows += [""] * (reader.line_num - len(rows))  # messages count rows as an editor does
    except csv.Error as error:
        raise ValueError(f"row {len(rows) + 1} has unbalanced quotes ({error})") from None
    return rows
