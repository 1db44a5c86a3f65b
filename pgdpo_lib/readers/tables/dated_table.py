"""Read one dated table of numbers from a file, as written, before asking what they mean."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.cells import Grid, check_size, load_grids
from pgdpo_lib.readers.reading import Reading
from pgdpo_lib.readers.spelling import decimal_mark
from pgdpo_lib.readers.tables import extras, quotes, stacked
from pgdpo_lib.readers.tables.blocks import Block, choose_block, find_blocks
from pgdpo_lib.readers.tables.columns import Column, columns_of, refuse_repeated_dates
from pgdpo_lib.readers.tables.headers import Header, header_of
from pgdpo_lib.readers.tables.layouts import plain_grids
from pgdpo_lib.readers.tables.naming import answering, named, note_sources

_Panel = tuple[Grid, list[Block]]


@dataclass
class Table:
    values: pd.DataFrame  # the columns asked for, oldest first
    whole: pd.DataFrame  # every readable column: neighbours are evidence of the units
    percent_signs: list[str]  # the columns that carry them
    descriptions: dict[str, list[str]]  # what the file says of each column, beside its name
    date_name: str
    reading: Reading


def read_table(reading: Reading) -> Table:
    panels = _panels(reading)
    grid, blocks = panels[0]
    block = blocks[position := choose_block(blocks, reading.table)]
    reading.notes += grid.notes
    if reading.table is None and len(blocks) > 1 and not blocks[1].title:  # perhaps a stray remark
        cause = f"row {blocks[1].above[-1] + 1} looks like the header of a second table"
        advice = "remove it, or pass table="
        reading.warnings.append(f"{cause}, so nothing from there on was read: {advice}")
    columns, header, is_by_asset = _all_columns(panels, reading)
    decimal = reading.decimal or decimal_mark((c.text for c in columns), grid.separator)
    columns = [replace(column, decimal=decimal) for column in columns]
    columns = _readable(_assets(columns, is_by_asset, reading), reading)
    whole = _joined(columns, reading.wanted)
    note_sources(columns, reading)
    if grid.encoding == "cp1252" and not reading.encoding and not "".join(whole.columns).isascii():
        advice = "pass encoding= if names look wrong"
        reading.warnings.append(f"it is not UTF-8 and was read as cp1252: {advice}")
    reading.facts.update(sheet=grid.sheet, encoding=grid.encoding, separator=grid.separator)
    reading.facts.update(decimal=decimal, table=position, tables=[other.title for other in blocks])
    reading.facts.update(undated_rows=[row + 1 for row in block.footers])
    signed = [column.name for column in columns if "%" in column.text]
    titles = block.title, grid.sheet or ""
    about = {c.name: [*c.labels, c.whole_name, *titles] for c in columns}
    date_name = header.names[block.date_column]
    return Table(whole[reading.wanted or whole.columns], whole, signed, about, date_name, reading)


def _panels(reading: Reading) -> list[_Panel]:
    """The tables under each column of dates, on the first sheet that has any."""
    with closing(load_grids(reading)) as sheets:
        for sheet in sheets:
            panels = [(grid, find_blocks(grid)) for grid in plain_grids(sheet)]
            if panels := [(grid, blocks) for grid, blocks in panels if blocks]:
                return panels
    lack = "it has no data rows with a date (such as 2024-01-31 or 202401) beside numbers"
    raise ValueError(f"{lack}, in cells parted by commas, semicolons, tabs, bars or spaces")


def _all_columns(panels: list[_Panel], reading: Reading) -> tuple[list[Column], Header, bool]:
    """The columns, the first panel's header, and whether the first labels are the assets."""
    columns, headers = [], []
    for grid, blocks in panels:
        header = header_of(grid, block := blocks[choose_block(blocks, reading.table)])
        own = columns_of(grid, block, header, reading)
        if len(panels) > 1:
            refuse_repeated_dates(own[0])
        columns += own
        headers += [header] * len(own)
    if is_by_asset := len(panels) > 1 and len({c.name for c in columns}) <= len(columns) / 2:
        pairs = zip(columns, headers, strict=True)
        columns = [replace(c, labels=(header.caption, c.name)) for c, header in pairs]
    elif any(header.is_wrapped for header in headers):
        columns = [replace(c, name=c.name and c.whole_name) for c in columns]
    return columns, headers[0], is_by_asset


def _assets(columns: list[Column], is_by_asset: bool, reading: Reading) -> list[Column]:
    """One column for each asset or series, whatever the layout."""
    is_stock = reading.of_assets and not reading.wanted and any(map(stacked.is_permno, columns))
    if is_stock or not columns[0].dates.is_unique:
        columns, is_by_asset = stacked.by_asset(columns, reading), True
    is_as_asked = reading.wanted and set(reading.wanted) <= answering(columns).keys()
    if not is_as_asked and (funds := stacked.unfolded(columns, reading)):
        return named(funds, reading)
    if is_by_asset:
        return named(quotes.one_field(columns, reading), reading)
    columns = extras.without(columns, extras.is_row_number, "numbers the rows", reading)
    columns = named(quotes.closing_prices(columns, reading), reading)
    if not reading.fields:
        columns = extras.without(columns, extras.is_counter, "counts rows or days", reading)
        columns = extras.without(columns, extras.is_volume, "looks like a volume", reading)
    return columns


def _readable(columns: list[Column], reading: Reading) -> list[Column]:
    readable, wanted = [], reading.wanted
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
    if wanted is None and "" in counts:
        place = next(column.place for column in columns if not column.name)
        raise ValueError(f"column {place + 1} has numbers but no name in a header row")
    if repeated := [name for name in wanted or counts if counts[name] > 1]:
        raise ValueError(f"duplicate column names: {listing(repeated)}")
    by_name = {column.name: column for column in columns}
    if all(np.isnan(by_name[name].values).all() for name in wanted or by_name):
        raise ValueError(f"there are no numbers in {listing(wanted or counts) or 'named columns'}")
    calendars = {id(column.dates): column.dates.to_numpy() for column in columns}
    dates = np.sort(pd.unique(np.concatenate(list(calendars.values()))))
    check_size(len(dates) * len(by_name), "cells", " with a row for each date")
    rows = {key: np.searchsorted(dates, own) for key, own in calendars.items()}
    values = np.full((len(by_name), len(dates)), np.nan)
    for at, column in enumerate(by_name.values()):
        values[at, rows[id(column.dates)]] = column.values
    return pd.DataFrame(values.T, pd.DatetimeIndex(dates, name="date"), list(by_name), copy=False)
