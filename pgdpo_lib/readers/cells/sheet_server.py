"""Run as `python sheet_server.py BOOK MEMORY`: list the sheets, then print each one asked for.

A sheet is its height and width, then a line a row. It imports nothing of ours, to start quickly.
"""

import datetime
import json
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_JOINT = "\x1f"
# Each sheet's name and whether it is visible; and from a name, its height, width and rows.
_Book = tuple[list[tuple[str, bool]], Callable[[str], tuple[int, int, Iterable[list]]]]


def serve(path: str, memory: int) -> None:
    with suppress(ImportError, ValueError):  # Windows has no such limits, or one is lower already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    try:
        sheets, load = _by_calamine(path)
    except CalamineError:
        if Path(path).read_bytes().startswith(b"PK"):  # no .xls file
            raise
        sheets, load = _by_xlrd(path)
    _say(json.dumps(sheets))
    for request in sys.stdin:
        height, width, rows = load(json.loads(request))
        _say(json.dumps([height, width]))
        for row in rows:
            _say(_JOINT * (width - len(row)) + _JOINT.join(map(cell_text, row)))


def _by_calamine(path: str) -> _Book:
    def load(name: str) -> tuple[int, int, Iterable[list]]:
        sheet = book.get_sheet_by_name(name)
        height, width = (last + 1 for last in sheet.end or (-1, -1))
        return height, width, sheet.iter_rows() if height else ()

    book = CalamineWorkbook.from_path(path)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [(sheet.name, sheet.visible == SheetVisibleEnum.Visible) for sheet in sheets], load


def _by_xlrd(path: str) -> _Book:
    """For an .xls file whose container breaks rules that Excel forgives, and calamine does not.

    MSCI's downloads list their streams out of order, for example.
    """
    import xlrd

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        return "" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def load(name: str) -> tuple[int, int, Iterable[list]]:
        sheet = book.sheet_by_name(name)
        return sheet.nrows, sheet.ncols, ([*map(value, row)] for row in sheet.get_rows())

    book = xlrd.open_workbook(path, logfile=sys.stderr)
    return [(sheet.name, not sheet.visibility) for sheet in book.sheets()], load


def _say(line: str) -> None:
    sys.stdout.buffer.write(f"{line}\n".encode())
    sys.stdout.buffer.flush()


def cell_text(value: object) -> str:
    if isinstance(value, float):
        # This form is exact, and tells a stored number from typed text such as 1.234.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="seconds")
    return " ".join(str(value)[:1000].split())


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
