"""Read one dated table of numbers from a file, as written, before asking what they mean."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.blocks import Block, choose_block, find_blocks
from pgdpo_lib.readers.cells import Grid, load_grids
from pgdpo_lib.readers.dates import parse_dates
from pgdpo_lib.readers.headers import closing_prices, header_row
from pgdpo_lib.readers.numerals import decimal_mark, is_number, parse_numbers


@dataclass
class Table:
    values: pd.DataFrame  # the columns asked for, oldest first
    whole: pd.DataFrame  # every readable column: neighbours are evidence of the units
    percent_signs: list[str]  # the columns that carry them
    date_name: str
    reading: dict[str, Any]


def read_table(
    path: Path,
    columns: str | Sequence[str] | None,
    table: int | str | None,
    sheet: int | str | None,
    dayfirst: bool | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    for grid in load_grids(path, sheet, encoding):
        if blocks := find_blocks(grid):
            break
    else:
        raise ValueError(
            "it has no data rows with a date (such as 2024-01-31 or 202401) beside numbers; dates "
            "must run down a column, and cells be parted by commas, semicolons, tabs or bars"
        )
    position = choose_block(blocks, table)
    block = blocks[position]
    wanted = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    wanted = None if wanted is None else [str(name) for name in wanted]
    header, names, fields = _column_names(grid, block, path.stem, wanted)
    stamps, cells = _cells(grid, block, header, list(names))
    dates, dayfirst = parse_dates(stamps, block.rows, dayfirst)
    _refuse_repeated_dates(dates, block.rows)
    decimal = decimal or decimal_mark(cells.values(), grid.separator)

    cautions: list[str] = []
    if table is None and len(blocks) > 1 and not blocks[1].title:  # perhaps only a stray remark
        cautions.append(
            f"row {blocks[1].above[-1] + 1} looks like the header of a second table, so nothing "
            "from there on was read: remove it, or pass table="
        )
    numbers: dict[int, Any] = {}
    percent_signs = []
    for column, name in names.items():
        values, has_percent_signs = parse_numbers(cells[column], decimal)
        is_unreadable = np.isinf(values)
        written = cells[column].split("\n") if is_unreadable.any() else []
        if wanted is None and written and not any(map(is_number, written)):
            cautions.append(f"column {name!r} holds text and was left out")
        elif written and (wanted is None or name in wanted):
            at = int(is_unreadable.argmax())
            like = "a percentage like the rest" if has_percent_signs else "a finite number"
            raise ValueError(
                f"{written[at].strip()!r} in row {block.rows[at] + 1} "
                f"({dates[at]:%Y-%m-%d}), column {name!r}, is not {like}"
            )
        elif not written and (name or _holds_data(values)):
            numbers[column] = values
            percent_signs += [name] * has_percent_signs
    whole = _labelled(numbers, names, dates, wanted)
    if grid.encoding == "cp1252" and not encoding and not "".join(whole.columns).isascii():
        cautions.append(
            "it is not UTF-8 and was read as cp1252: pass encoding= if names look wrong"
        )
    reading = {
        "file": path.name,
        "sheet": grid.sheet,
        "encoding": grid.encoding,
        "separator": grid.separator,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "table": position,
        "tables": [other.title for other in blocks],
        "fields": fields,
        "undated_rows": [row + 1 for row in block.footers],
        "warnings": cautions,
    }
    values = whole if wanted is None else whole[wanted]
    return Table(values, whole, percent_signs, header[block.date_column], reading)


def _column_names(
    grid: Grid, block: Block, file_stem: str, wanted: list[str] | None
) -> tuple[list[str], dict[int, str], list[str]]:
    """Return the header row, the names of the columns to parse, and the price fields they hold."""
    above = [[" ".join(cell.split()) for cell in grid.cells(row)] for row in block.above[-30:]]
    width = max(len(grid.cells(row)) for row in block.rows[:: len(block.rows) // 50 + 1])
    padded = max([width, *map(len, above)])
    above = [row + [""] * (padded - len(row)) for row in above]
    header = header_row(above, block.date_column, width)
    closes = closing_prices(above, header, block.date_column, file_stem)
    tickers = {column: ticker for column, (ticker, _) in closes.items()}
    asks_for_fields = wanted and set(wanted) <= set(header) - set(tickers.values())
    if closes and not asks_for_fields:
        return header, tickers, sorted({field for _, field in closes.values()})
    return header, {at: name for at, name in enumerate(header) if at != block.date_column}, []


def _cells(
    grid: Grid, block: Block, header: list[str], columns: list[int]
) -> tuple[list[str], dict[int, str]]:
    """Return the date cells, and each column as one string with a cell a line."""
    named = max((column + 1 for column, name in enumerate(header) if name), default=0)
    stamps, body, pieces = [], [], []
    for row in block.rows:
        cells = grid.cells(row)
        is_short = len(cells) < named and grid.sheet is None  # a sheet omits empty cells
        if is_short or (named and any(map(is_number, cells[named:]))):  # it may be shifted
            raise ValueError(f"row {row + 1} has {len(cells)} cells, but the header names {named}")
        cells += [""] * (len(header) - len(cells))
        stamps.append(cells[block.date_column].strip())
        body.append([cells[column] for column in columns])
        if len(body) == 32 or row == block.rows[-1]:  # few rows at a time stay in the cache
            pieces.append(["\n".join(piece) for piece in zip(*body, strict=True)])
            body.clear()
    return stamps, dict(zip(columns, map("\n".join, zip(*pieces, strict=True)), strict=True))


def _refuse_repeated_dates(dates: pd.DatetimeIndex, rows: list[int]) -> None:
    if dates.is_unique:
        return
    date = dates[dates.duplicated()][0]
    first, second = (rows[at] + 1 for at in np.flatnonzero(dates == date)[:2])
    message = f"{date:%Y-%m-%d} stands in both row {first} and row {second}"
    if dates.nunique() < 0.8 * len(dates):
        message += (
            ". Intraday data and long format (a row for each date and asset) are not read: save "
            "one row a date and one column an asset, for example with DataFrame.pivot"
        )
    raise ValueError(message)


def _holds_data(values: Any) -> bool:
    """An unnamed column is usually padding, or the row numbers that pandas and R write."""
    return not (np.isnan(values).all() or (np.abs(np.diff(values)) == 1).all())


def _labelled(
    numbers: dict[int, Any],
    names: dict[int, str],
    dates: pd.DatetimeIndex,
    wanted: list[str] | None,
) -> pd.DataFrame:
    counts = Counter(names[column] for column in numbers)
    if wanted is not None:
        if unknown := [name for name in wanted if name not in counts]:
            raise ValueError(f"columns {listing(unknown)} are not among {listing(counts, 20)}")
        if not wanted or len(set(wanted)) < len(wanted):
            raise ValueError(f"columns={wanted} must name at least one column, and each only once")
    elif "" in counts:
        column = next(column for column in numbers if not names[column])
        raise ValueError(f"column {column + 1} has numbers but no name in a header row")
    if repeated := [name for name in wanted or counts if counts[name] > 1]:
        raise ValueError(f"duplicate column names: {listing(repeated)}")
    frame = pd.DataFrame({names[column]: values for column, values in numbers.items()}, dates)
    if not frame[wanted or list(counts)].notna().any(axis=None):
        raise ValueError(f"there are no numbers in {listing(wanted or counts) or 'named columns'}")
    return frame.sort_index()
