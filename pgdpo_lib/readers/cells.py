"""From a file on disk to rows of text cells: archives, workbooks, encodings and separators."""

import codecs
import csv
import datetime
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.dates import looks_like_date
from pgdpo_lib.readers.errors import AmbiguousDataError

MAX_BYTES = 300_000_000  # on disk, and again once unpacked
MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MAX_CELLS = 20_000_000

_JOINT = "\x1f"
_SEPARATORS = "\t;|,"  # the comma is last because it also stands inside numbers and dates
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Grid:
    """The cells of a text file or a sheet. A row is kept as one string, in a third of the room."""

    rows: list[str]
    sheet: str | None = None
    separator: str | None = None
    encoding: str | None = None

    def cells(self, row: int) -> list[str]:
        return self.rows[row].split(_JOINT)

    def column(self, column: int) -> list[str]:
        starts = (row.split(_JOINT, column + 1) for row in self.rows)
        return [cells[column].strip() if column < len(cells) else "" for cells in starts]


def load_grids(path: Path, sheet: str | int | None, encoding: str | None) -> Iterator[Grid]:
    """Yield the one grid of a text file, or a grid for each sheet that may hold the data."""
    if not path.is_file():
        raise ValueError(f"there is no such file (looked for {path.absolute()})")
    _check_size(path.stat().st_size, MAX_BYTES, "bytes")
    try:
        content = _unpacked(path.read_bytes())
    except (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"the file cannot be opened or is damaged: {error}") from error
    if content.startswith(b"PK\x03\x04"):
        yield from _sheet_grids(content, sheet)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("this is an old .xls or a locked workbook: save it as .xlsx or CSV")
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} was given, but the file is not a workbook")
    else:
        yield _text_grid(*_decoded(content, encoding))


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"it has at least {size:,} {what}, and the limit is {limit:,}")


def _unpacked(content: bytes) -> bytes:
    """Return the data file inside an archive. A workbook, itself an archive, stays whole."""
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        _check_size(len(content), MAX_BYTES, "bytes unpacked")
    for _ in range(2):  # a zipped workbook is an archive in an archive
        if not content.startswith(b"PK\x03\x04"):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        _check_size(sum(m.file_size for m in archive.infolist()), MAX_BYTES, "bytes unpacked")
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if "xl/workbook.xml" in names:
            return content
        tables = [name for name in names if name.lower().endswith((".csv", ".tsv", ".xlsx"))]
        tables = tables or [name for name in names if name.lower().endswith(".txt")]
        if len(tables) != 1:
            raise ValueError(f"an archive must hold one CSV or xlsx file, not {listing(names)}")
        with archive.open(tables[0]) as member:
            content = member.read(MAX_BYTES)
    raise ValueError("the archive holds another archive: unpack it first")


def _decoded(content: bytes, encoding: str | None) -> tuple[str, str]:
    marked = [name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)]
    if content[:200].count(0) > len(content[:200]) / 3:
        marked.append("utf-16-be" if content[0] == 0 else "utf-16-le")
    for name in [encoding] if encoding else marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = content.decode(name)
        except LookupError:
            raise ValueError(f"encoding={name!r} is not a known text encoding") from None
        except UnicodeError as error:
            failure = error
        else:
            if "\0" in text:
                raise ValueError("this is a binary file, neither CSV text nor an .xlsx workbook")
            return text.lstrip("\ufeff"), name
    raise AmbiguousDataError(f"it is not text in a known encoding ({failure}): pass encoding=")


def _text_grid(text: str, encoding: str) -> Grid:
    if not text or text.isspace():
        raise ValueError("the file is empty")
    _check_size(max(text.count("\n"), text.count("\r")), MAX_ROWS, "rows")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n")
    sample = [line[:2000] for line in lines[:: len(lines) // 100 + 1] + lines[:100]]
    separator = max(_SEPARATORS, key=lambda mark: _count_dated_lines(sample, mark))
    _check_size(text.count(separator) + len(lines) - 1, MAX_CELLS, "cells")
    _check_size(max(line.count(separator) for line in lines) + 1, MAX_COLUMNS, "columns")
    if '"' not in text:
        rows = [line.replace(separator, _JOINT) for line in lines]
        return Grid(rows, None, separator, encoding)
    reader = csv.reader(
        (f"{line} " if line.count('"') % 2 else line for line in lines),  # a break inside a name
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    rows = []
    try:
        for cells in reader:
            rows.append(_JOINT.join(cells))
            rows += [""] * (reader.line_num - len(rows))  # messages count rows as an editor does
    except csv.Error as error:
        raise ValueError(f"row {len(rows) + 1} has unbalanced quotes ({error})") from None
    return Grid(rows, None, separator, encoding)


def _count_dated_lines(lines: list[str], separator: str) -> int:
    """Under the right separator, a date stands in a cell of its own."""
    cell = re.compile(rf'\s*"([^"]*)"|([^{separator}]+)')
    found = (cell.findall(line)[:50] for line in lines if separator in line)
    return sum(any(looks_like_date(a or b) for a, b in cells) for cells in found)


def _sheet_grids(content: bytes, sheet: str | int | None) -> Iterator[Grid]:
    import openpyxl  # slow to import, and most files are text

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Exception as error:  # a damaged workbook raises whatever its broken part leads to
        raise ValueError(f"the workbook is damaged: {error}") from error
    pages = [
        page
        for position, page in enumerate(book.worksheets)
        if sheet in (position, page.title) or (sheet is None and page.sheet_state == "visible")
    ]
    if not pages:
        raise ValueError(f"sheet={sheet!r} is not among {listing(book.sheetnames)}")
    for page in pages:
        page.reset_dimensions()  # the stated ones are often wrong
        try:
            rows = _sheet_rows(page.iter_rows(values_only=True))
        except Exception as error:
            raise ValueError(f"sheet {page.title!r} cannot be read: {error}") from error
        yield Grid(rows, sheet=page.title)


def _sheet_rows(values: Iterable[Sequence[object]]) -> list[str]:
    rows: list[str] = []
    cells = 0
    for row in values:
        cells += len(row)
        _check_size(cells, MAX_CELLS, "cells")
        _check_size(len(rows) + 1, MAX_ROWS, "rows")
        rows.append(_JOINT.join(map(_cell_text, row)))
    return rows


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        # This form is exact, and tells a stored number from typed text such as 1.234.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="seconds")
    return "" if value is None else " ".join(str(value)[:1000].split())
