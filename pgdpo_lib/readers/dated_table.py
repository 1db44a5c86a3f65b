"""Read one dated table of numbers from a file, as written, before asking what they mean."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.blocks import Block, choose_block, find_blocks
from pgdpo_lib.readers.columns import Column, columns_of, refuse_repeated_dates
from pgdpo_lib.readers.errors import Reading
from pgdpo_lib.readers.extras import is_counter, is_row_number, is_volume
from pgdpo_lib.readers.grid import Grid, check_size
from pgdpo_lib.readers.headers import header_of
from pgdpo_lib.readers.layouts import plain_grids
from pgdpo_lib.readers.loading import load_grids
from pgdpo_lib.readers.numerals import decimal_mark
from pgdpo_lib.readers.quotes import closing_prices, one_field
from pgdpo_lib.readers.stacked import by_asset, unfolded


class Options(NamedTuple):
    """The options of `read_returns` that bear on finding the numbers."""

    columns: str | Sequence[str] | None
    field: str | None
    table: int | str | None
    sheet: int | str | None
    dayfirst: bool | None
    encoding: str | None
    decimal: str | None

    @property
    def wanted(self) -> list[str] | None:
        names = [self.columns] if isinstance(self.columns, str) else self.columns
        return None if names is None else [str(name) for name in names]


@dataclass
class Table:
    values: pd.DataFrame  # the columns asked for, oldest first
    whole: pd.DataFrame  # every readable column: neighbours are evidence of the units
    percent_signs: list[str]  # the columns that carry them
    descriptions: dict[str, list[str]]  # what the file says of each column, beside its name
    date_name: str
    reading: Reading
    source: dict[str, Any]  # how the file was written


def read_table(path: Path, options: Options, *, of_assets: bool) -> Table:
    panels = _panels(path, options)
    grid, blocks = panels[0]
    position, wanted = choose_block(blocks, options.table), options.wanted
    block, reading = blocks[position], Reading(path.stem, of_assets, notes=list(grid.notes))
    if options.table is None and len(blocks) > 1 and not blocks[1].title:  # perhaps a stray remark
        reading.warnings.append(
            f"row {blocks[1].above[-1] + 1} looks like the header of a second table, so nothing "
            "from there on was read: remove it, or pass table="
        )
    header = header_of(grid, block)
    columns, dayfirst, is_by_asset = _all_columns(panels, options)
    decimal = options.decimal or decimal_mark((c.text for c in columns), grid.separator)
    columns = [replace(column, decimal=decimal) for column in columns]
    columns = _readable(_assets(columns, is_by_asset, options, reading), wanted, reading)
    whole = _joined(columns, wanted)
    if grid.encoding == "cp1252" and not options.encoding and not "".join(whole.columns).isascii():
        reading.warnings.append(
            "it is not UTF-8 and was read as cp1252: pass encoding= if names look wrong"
        )
    source = {
        "file": path.name,
        "sheet": grid.sheet,
        "encoding": grid.encoding,
        "separator": grid.separator,
        "decimal": decimal,
        "dayfirst": dayfirst,
        "table": position,
        "tables": [other.title for other in blocks],
        "undated_rows": [row + 1 for row in block.footers],
    }
    titles = [block.title, grid.sheet or ""]
    return Table(
        whole if wanted is None else whole[wanted],
        whole,
        [column.name for column in columns if "%" in column.text],
        {column.name: [*column.labels, *titles] for column in columns},
        header.names[block.date_column],
        reading,
        source,
    )


def _panels(path: Path, options: Options) -> list[tuple[Grid, list[Block]]]:
    """The tables under each column of dates, on the first sheet that has any."""
    with closing(load_grids(path, options.sheet, options.encoding)) as sheets:
        for sheet in sheets:
            panels = [(grid, find_blocks(grid)) for grid in plain_grids(sheet)]
            if panels := [(grid, blocks) for grid, blocks in panels if blocks]:
                return panels
    raise ValueError(
        "it has no data rows with a date (such as 2024-01-31 or 202401) beside numbers, in cells "
        "parted by commas, semicolons, tabs, bars or spaces"
    )


def _all_columns(
    panels: list[tuple[Grid, list[Block]]], options: Options
) -> tuple[list[Column], bool | None, bool]:
    """The columns, the order of day and month, and whether the first labels are the assets."""
    columns, captions, orders = [], [], []
    for grid, blocks in panels:
        block = blocks[choose_block(blocks, options.table)]
        header = header_of(grid, block)
        own, dayfirst = columns_of(grid, block, header, options.dayfirst)
        if len(panels) > 1:
            refuse_repeated_dates(own[0])
        columns += own
        captions += [header.caption] * len(own)
        orders.append(dayfirst)
    if is_by_asset := len(panels) > 1 and len({c.name for c in columns}) <= len(columns) / 2:
        pairs = zip(columns, captions, strict=True)
        columns = [replace(column, labels=(caption, column.name)) for column, caption in pairs]
    return columns, orders[0], is_by_asset


def _assets(
    columns: list[Column], is_by_asset: bool, options: Options, reading: Reading
) -> list[Column]:
    """One column for each asset or series, whatever the layout."""
    wanted = options.wanted
    if not columns[0].dates.is_unique:
        columns, is_by_asset = by_asset(columns, reading), True
    is_as_asked = wanted and set(wanted) <= {column.name for column in columns}
    if not is_as_asked and (funds := unfolded(columns, reading.stem, reading)):
        return funds
    if is_by_asset:
        return one_field(columns, options.field, reading)
    columns = _without(columns, is_row_number, "numbers the rows", wanted, reading, reading.notes)
    columns = closing_prices(columns, wanted, options.field, reading)
    if not reading.fields:
        columns = _without(
            columns, is_counter, "counts rows or days", wanted, reading, reading.warnings
        )
        columns = _without(
            columns, is_volume, "looks like a volume", wanted, reading, reading.warnings
        )
    return columns


def _without(
    columns: list[Column],
    test: Any,
    cause: str,
    wanted: list[str] | None,
    reading: Reading,
    log: list[str],
) -> list[Column]:
    extras = [
        column
        for column in columns
        if (not column.name or reading.of_assets)
        and column.name not in (wanted or ())
        and test(column)
    ]
    if len(extras) == len(columns):
        return columns
    for column in extras if wanted is None else ():
        log.append(f"column {column.name or column.place + 1!r} {cause} and was left out")
    return [column for column in columns if column not in extras]


def _readable(columns: list[Column], wanted: list[str] | None, reading: Reading) -> list[Column]:
    readable = []
    for column in columns:
        if wanted is None and column.is_text:
            reading.warnings.append(f"column {column.name!r} holds text and was left out")
        elif wanted is None or column.name in wanted:
            column.check()
        if not np.isinf(column.values).any() and (column.name or not np.isnan(column.values).all()):
            readable.append(column)
    return readable


def _joined(columns: list[Column], wanted: list[str] | None) -> pd.DataFrame:
    counts = Counter(column.name for column in columns)
    if wanted is not None:
        if unknown := [name for name in wanted if name not in counts]:
            raise ValueError(f"columns {listing(unknown)} are not among {listing(counts, 20)}")
        if not wanted or len(set(wanted)) < len(wanted):
            raise ValueError(f"columns={wanted} must name at least one column, and each only once")
    elif "" in counts:
        place = next(column.place for column in columns if not column.name)
        raise ValueError(f"column {place + 1} has numbers but no name in a header row")
    if repeated := [name for name in wanted or counts if counts[name] > 1]:
        raise ValueError(f"duplicate column names: {listing(repeated)}")
    named = {column.name: column for column in columns}
    if all(np.isnan(named[name].values).all() for name in wanted or named):
        raise ValueError(f"there are no numbers in {listing(wanted or counts) or 'named columns'}")
    calendars = {id(column.dates): column.dates.to_numpy() for column in columns}
    dates = np.sort(pd.unique(np.concatenate(list(calendars.values()))))
    check_size(len(dates) * len(named), "cells", " with a row for each date")
    rows = {key: np.searchsorted(dates, own) for key, own in calendars.items()}
    values = np.full((len(named), len(dates)), np.nan)
    for at, column in enumerate(named.values()):
        values[at, rows[id(column.dates)]] = column.values
    return pd.DataFrame(values.T, pd.DatetimeIndex(dates, name="date"), list(named), copy=False)
