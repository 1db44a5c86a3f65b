"""Name a table's columns from the rows above it, and pick the closes out of a quote download."""

import re

# Best first: only an adjusted close counts dividends.
_CLOSES = (
    *("adj close", "adj. close", "adj_close", "adjclose", "adjusted close", "adjusted_close"),
    *("adjusted", "close", "close/last", "px_last", "last", "price"),
)
_OTHER_FIELDS = (
    *("open", "high", "low", "volume", "vol."),
    *("dividends", "stock splits", "capital gains", "repaired?"),
)
_FIELDS = _CLOSES + _OTHER_FIELDS
_ANY_FIELD = "|".join(map(re.escape, _FIELDS))
_FIELD_THEN_TICKER = re.compile(rf"(?P<field>{_ANY_FIELD})[ _.,-]+(?P<ticker>.+)", re.I)
_TICKER_THEN_FIELD = re.compile(rf"(?P<ticker>.+?)[ _.,-]+(?P<field>{_ANY_FIELD})", re.I)
_DATE_NAME = re.compile(r".*(date|datum|fecha).*|time.*|day|month|year|period|yyyy.*", re.I)
_UNIT = re.compile(r"[-%$€£¥]*|\(.*\)|\[.*\]|percent|in .*", re.I)

_Row = dict[int, str]  # the cells of a header row by column, without the date column


def header_row(above: list[list[str]], date_column: int, width: int) -> list[str]:
    """Return the row that names the columns, passing over titles, group names and units."""

    def merit(position: int) -> tuple[bool, bool, bool, int]:
        row = above[position]
        names = [name for name in _beside(row, date_column).values() if not _UNIT.fullmatch(name)]
        is_full = 2 * len(names) >= width - 1 and bool(names)
        names_dates = _DATE_NAME.fullmatch(row[date_column]) is not None
        is_near = position >= len(above) - 3
        return is_full, names_dates and is_near, len(set(names)) > 1, position

    named = [
        position for position, row in enumerate(above) if any(_beside(row, date_column).values())
    ]
    return above[max(named, key=merit)] if named else [""] * width


def closing_prices(
    above: list[list[str]], header: list[str], date_column: int, fallback_ticker: str
) -> dict[int, tuple[str, str]]:
    """Return (ticker, field) by column for each asset's best close; nothing for a plain table."""
    quotes = (
        _stacked_quotes([_beside(row, date_column) for row in above[-3:]])
        or _joined_quotes(_beside(header, date_column))
        or _single_quotes(_beside(header, date_column), fallback_ticker)
    )
    closes = {column: quote for column, quote in quotes.items() if quote[1].lower() in _CLOSES}
    best: dict[str, int] = {}
    for ticker, field in closes.values():
        best[ticker] = min(best.get(ticker, len(_CLOSES)), _CLOSES.index(field.lower()))
    return {
        column: (ticker, field)
        for column, (ticker, field) in closes.items()
        if _CLOSES.index(field.lower()) == best[ticker]
    }


def _beside(row: list[str], date_column: int) -> _Row:
    return {column: cell for column, cell in enumerate(row) if column != date_column}


def _stacked_quotes(rows: list[_Row]) -> dict[int, tuple[str, str]]:
    """A row of fields above or below a row of tickers, as yfinance writes them."""
    rows = [row for row in rows if any(row.values())]
    if len(rows) < 2:
        return {}
    lower = {column: cell for column, cell in rows[-1].items() if cell}
    # A workbook merges the upper cells, which leaves all but the first of each group empty.
    upper, latest = {}, ""
    for column, cell in rows[-2].items():
        upper[column] = latest = cell or latest
    for fields, tickers in ((upper, lower), (lower, upper)):
        quotes = {column: (tickers[column], fields[column]) for column in lower}
        if all(ticker and field.lower() in _FIELDS for ticker, field in quotes.values()):
            return quotes
    return {}


def _joined_quotes(header: _Row) -> dict[int, tuple[str, str]]:
    """Names such as AAPL.Close, Close_AAPL or ('Close', 'AAPL')."""
    names = {column: re.sub(r"[()']", "", name) for column, name in header.items() if name}
    for pattern in (_FIELD_THEN_TICKER, _TICKER_THEN_FIELD):
        matches = {column: pattern.fullmatch(name) for column, name in names.items()}
        quotes = {column: (m["ticker"], m["field"]) for column, m in matches.items() if m}
        if len(quotes) == len(names) > len({ticker for ticker, _ in quotes.values()}):
            return quotes
    return {}


def _single_quotes(header: _Row, ticker: str) -> dict[int, tuple[str, str]]:
    """Open, High, Low, Close of one asset. LOW and OPEN are also tickers, hence the share."""
    names = [name for name in header.values() if name]
    fields = {column: name for column, name in header.items() if name.lower() in _FIELDS}
    if len(fields) >= max(2, len(names) / 3):
        return {column: (ticker, field) for column, field in fields.items()}
    return {}
