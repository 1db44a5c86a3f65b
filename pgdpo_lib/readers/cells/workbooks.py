"""The sheets of an .xlsx, .xls or .ods file as grids.

calamine holds every cell between a sheet's corners, and ends its process if memory runs out. A file
of a few kilobytes can cause that, so it runs in a process of its own, `sheet_server.py`.
"""

import io
import json
import os
import re
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from subprocess import PIPE, Popen
from typing import Any

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.cells.archives import member_of
from pgdpo_lib.readers.cells.grid import LIMITS, Grid, check_shape, check_size

XLS = b"\xd0\xcf\x11\xe0"
_MEMORY = 950_000_000
_FROM_1904: Any = {"day_zero": date(1904, 1, 1), "notes": ("the workbook counts days from 1904",)}
_XLS_FROM_1904 = b"\x22\x00\x02\x00\x01\x00"  # the record DATEMODE, of two bytes, which hold 1


def sheet_grids(content: bytes, sheet: str | int | None) -> Iterator[Grid]:
    with _server(content) as answer:
        sheets = json.loads(answer())
        names = [name for at, (name, _) in enumerate(sheets) if sheet in (at, name)]
        names += [name for name, is_visible in sheets if is_visible and sheet is None]
        if not names:
            raise ValueError(f"sheet={sheet!r} is not among {listing(name for name, _ in sheets)}")
        for name in names:
            height, width = json.loads(answer(name))
            check_shape(height, width)
            rows, size = [], 0
            for _ in range(height):
                rows.append(answer())
                check_size((size := size + len(rows[-1])) // 2, "bytes", " unpacked")
            yield Grid(rows, name, **_FROM_1904 if _counts_from_1904(content) else {})


@contextmanager
def _server(content: bytes) -> Iterator[Callable[..., str]]:
    """A function that gives the next line of the answer, after asking for any sheet it is given."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        (book := Path(folder, "book")).write_bytes(content)
        script = Path(__file__).with_name("sheet_server.py")
        command = [sys.executable, "-P", str(script), str(book), str(_MEMORY)]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
        process = Popen(command, stdin=PIPE, stdout=PIPE, stderr=log, env=env)

        def answer(sheet: str | None = None) -> str:
            assert process.stdin and process.stdout
            if sheet is not None:
                process.stdin.write(f"{json.dumps(sheet)}\n".encode())
                process.stdin.flush()
            if (line := process.stdout.readline()).endswith(b"\n"):
                return line[:-1].decode()
            process.wait()
            log.seek(0)
            raise ValueError(_failure(log.read().decode(errors="replace").strip()))

        with process:
            try:
                yield answer
            finally:
                process.kill()


def _failure(log: str) -> str:
    if re.search("memory|capacity overflow|exceed|too many|too large", log, re.I):
        sheet = "{columns:,} columns and {cells:,} cells up to the last one filled".format(**LIMITS)
        return f"the workbook is too large: the limit is 1 GB of memory, and for a sheet {sheet}"
    return f"the workbook is damaged or locked ({(log or 'no cause given').splitlines()[-1]})"


def _counts_from_1904(content: bytes) -> bool:
    """calamine knows this for cells that are formatted as dates, but not for plain numbers."""
    if content.startswith(XLS):
        start = max(content.find(b"\x09\x08\x10\x00\x00\x06\x05\x00"), 0)  # the workbook's settings
        return _XLS_FROM_1904 in content[start : start + 2048]
    archive = zipfile.ZipFile(io.BytesIO(content))
    for name in {"xl/workbook.xml", "content.xml"} & set(archive.namelist()):
        flag = rb"""date1904=["'](1|true)|null-date table:date-value=["']1904"""
        try:
            return re.search(flag, member_of(archive, name)) is not None
        except zipfile.BadZipFile as error:
            raise ValueError(f"the workbook is damaged ({error})") from error
    return False
