"""Run as `python sheet_server.py BOOK MEMORY`: list the sheets, then print each one asked for.

A sheet is its height and width, then a line a row. It imports nothing of ours, to start quickly.
"""

import datetime
import json
import sys
from contextlib import suppress

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

_JOINT = "\x1f"


def serve(path: str, memory: int) -> None:
    with suppress(ImportError, ValueError):  # Windows has no such limits, or one is lower already
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    book = CalamineWorkbook.from_path(path)
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    _say(json.dumps([(sheet.name, sheet.visible == SheetVisibleEnum.Visible) for sheet in sheets]))
    for request in sys.stdin:
        _serve_sheet(book.get_sheet_by_name(json.loads(request)))


def _serve_sheet(sheet: CalamineSheet) -> None:
    height, width = (last + 1 for last in sheet.end or (-1, -1))
    _say(json.dumps([height, width]))
    for row in sheet.iter_rows() if height else ():
        _say(_JOINT * (width - len(row)) + _JOINT.join(map(_text, row)))


def _say(line: str) -> None:
    sys.stdout.buffer.write(f"{line}\n".encode())
    sys.stdout.buffer.flush()


def _text(value: object) -> str:
    if isinstance(value, float):
        # This form is exact, and tells a stored number from typed text such as 1.234.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.datetime):
        return value.isoformat(timespec="seconds")
    return " ".join(str(value)[:1000].split())


if __name__ == "__main__":
    serve(sys.argv[1], int(sys.argv[2]))
