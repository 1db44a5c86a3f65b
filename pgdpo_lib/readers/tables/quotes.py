"""Where a file has several fields for an asset, pick the one that gives its returns."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.reading import VOCABULARY, AmbiguousDataError, Reading
from pgdpo_lib.readers.spelling.column_names import FIELDS, RETURN_NAME, best_close, standard
from pgdpo_lib.readers.tables import bands
from pgdpo_lib.readers.tables.columns import Column
from pgdpo_lib.readers.tables.extras import is_counter, is_volume
from pgdpo_lib.readers.tables.naming import answering

_ALSO_TICKERS = {"LOW", "OPEN", "NAV"}
_CLOSING = re.compile(VOCABULARY["fields"]["closing"])
_EARLIER = re.compile(VOCABULARY["fields"]["earlier"])
_KNOWN = "|".join(map(re.escape, FIELDS))
# A header may join an asset and a field in one cell: the field, and the mark between them.
_FORMS = [(_KNOWN, "[ _.,-]+"), *((f"[^{mark}]+", f"[{mark}] ?") for mark in "_,. -")]
_ORDERS = ("(?P<field>{0}){1}(?P<asset>.+)", "(?P<asset>.+?){1}(?P<field>{0})")
_JOINED = [re.compile(order.format(*joint), re.I) for joint in _FORMS for order in _ORDERS]

_Fields = dict[str, Column]
_Assets = dict[str, _Fields]


def closing_prices(columns: list[Column], reading: Reading) -> list[Column]:
    """A column for each asset of a table of quotes, or the columns of a plain table as they are."""
    wanted, field, stem = reading.wanted, reading.field, reading.file.stem
    for assets in _groupings(columns, stem):
        if wanted and set(wanted) <= answering(columns).keys() - set(assets):
            continue
        is_lone = list(assets) == [stem]
        if chosen := _picked(assets, field) if field else _closes(assets, is_lone, reading):
            return _named_after_assets(chosen, assets, reading)
    if field:
        raise ValueError(f"field={field!r} is not among {listing(c.name for c in columns)}")
    is_searched = reading.of_assets and not wanted and 1 < len(columns) <= bands.MOST_FIELDS
    unclear = {c.name: c.series for c in columns if is_searched and not _is_ticker(c.name)}
    if len(unclear) > 1:
        logs = bands.log_prices(unclear)
        if pair := bands.twins(logs, _likely_close([*unclear])) or bands.hint_of_band(logs):
            both = f"{pair[0]!r} and {pair[1]!r}"
            reading.warnings.append(f"{both} look like two quotes of one asset: pick with columns=")
    return columns


def one_field(columns: list[Column], reading: Reading) -> list[Column]:
    """The same where the layout has told the assets, so that a choice must be made."""
    assets, field = _grouped(columns, [column.labels for column in columns]), reading.field
    if not assets:
        raise ValueError(f"duplicate column names: {listing({c.name: 0 for c in columns})}")
    if not field and (chosen := _closes(assets, False, reading)):
        return _named_after_assets(chosen, assets, reading)
    fields = _fullest(assets)
    if field is None:
        usable = [n for n, c in fields.items() if not (c.is_text or is_counter(c) or is_volume(c))]
        varying = [name for name in usable if fields[name].series.nunique() > 1] or usable
        named = [name for name in varying if best_close([name]) or RETURN_NAME.fullmatch(name)]
        if not (choice := varying if len(varying) == 1 else named):
            raise AmbiguousDataError(f"each asset has {listing(fields)}: pick one with field=")
        field = min(choice, key=lambda name: not RETURN_NAME.fullmatch(name))
    if not (chosen := _picked(assets, field)):
        raise ValueError(f"field={field!r} is not among {listing(fields)} for every asset")
    return _named_after_assets(chosen, assets, reading)


def _groupings(columns: list[Column], stem: str) -> Iterator[_Assets]:
    """Each way to read the header as assets and fields: in two rows, in one, or of one asset."""
    stacked = [column.labels for column in columns]
    labelings = [stacked, [pair[::-1] for pair in stacked]] if all(map(all, stacked)) else []
    names = [re.sub(r"[()']", "", column.name) for column in columns]
    for pattern in _JOINED:
        if all(map(pattern.fullmatch, names)):
            pairs = [(m["asset"], m["field"]) for m in map(pattern.fullmatch, names) if m]
            labelings += [pairs] * (len(dict(pairs)) < len(pairs))
    labelings.append([(stem, column.name) for column in columns])
    return filter(None, (_grouped(columns, labels) for labels in labelings))


def _grouped(columns: list[Column], labels: list[tuple[str, str]]) -> _Assets:
    assets: _Assets = {}
    for column, (asset, field) in zip(columns, labels, strict=True):
        assets.setdefault(asset, {})[field] = column
    return assets if len(set(labels)) == len(labels) else {}


def _fullest(assets: _Assets) -> _Fields:
    return max(assets.values(), key=lambda fields: sum(len(c.text) for c in fields.values()))


def _picked(assets: _Assets, field: str) -> dict[str, str]:
    is_shared = all(field in fields for fields in assets.values())
    return dict.fromkeys(assets, field) if is_shared else {}


def _closes(assets: _Assets, is_lone: bool, reading: Reading) -> dict[str, str]:
    """The field that is each asset's close, or nothing if these are not quotes."""
    fields = _fullest(assets)
    named = {asset: _named_close(fields, is_lone, reading) for asset, fields in assets.items()}
    close = _named_close(fields, is_lone, reading)
    is_plain = close and all(standard(name) in FIELDS for name in fields)
    if not is_plain and reading.of_assets and 1 < len(fields) <= bands.MOST_FIELDS:
        shown = _shown_close(fields, close, reading)
        if shown != close:
            named = _picked(assets, shown) or {"": ""}
    reading.are_closes = all(named.values())
    return named if reading.are_closes else {}


def _named_close(fields: _Fields, is_lone: bool, reading: Reading) -> str:
    """Enough of the names must be those of fields, and not only such as are also tickers."""
    spelled = standard if reading.of_assets else str.lower
    known = [name for name in fields if spelled(name) in FIELDS]
    is_quoted = len(known) >= max(2, len(fields) / 3) or (len(known) == len(fields) and not is_lone)
    return best_close(known) if is_quoted and set(known) - _ALSO_TICKERS else ""


def _shown_close(fields: _Fields, close: str, reading: Reading) -> str:
    """The close as the numbers show it, in any language."""
    series = {n: c.series for n, c in fields.items() if not is_volume(c) and "%" not in c.text}
    logs = bands.log_prices(series)
    is_named = sum(standard(name) in FIELDS for name in fields) > 1 or _likely_close(list(fields))
    is_suspected = len(series) < len(fields) or bool(is_named)
    if not close and (band := bands.band(logs, is_suspected)):
        close = _likely_close(band[2]) or bands.latest(logs, *band) or ""
        if not close:
            quotes = f"{listing([*band[:2], *band[2]])} are quotes of one asset"
            cause = f"{quotes}, and the numbers do not show which is the close"
            raise AmbiguousDataError(f"{cause}: name it with field=")
    if close not in logs:
        return close
    others = [name for name in logs if name != close and standard(name) not in FIELDS]
    adjusted = [name for name in others if bands.is_adjusted(series[name], series[close])]
    if apart := [n for n in others if n not in adjusted and bands.goes_its_own_way(logs, n, close)]:
        doubt = f"{listing(apart)} was left out although it may be another asset"
        advice = "to keep it, name all that you want in columns="
        reading.warnings.append(f"the file has one asset's quotes, and {doubt}: {advice}")
    return adjusted[0] if adjusted and not standard(close).startswith("adj") else close


def _named_after_assets(chosen: dict[str, str], assets: _Assets, reading: Reading) -> list[Column]:
    reading.fields = sorted(set(chosen.values()))
    if others := [name for name in _fullest(assets) if name not in reading.fields]:
        reading.notes.append(f"other fields left out: {listing(others)}")
    return [replace(assets[asset][field], name=asset) for asset, field in chosen.items()]


def _is_ticker(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Z\d.^=-]{1,7}", name)) and standard(name) not in FIELDS


def _likely_close(names: list[str]) -> str:
    """Among fields that are known to be quotes, part of a name is enough."""
    hinted = [n for n in names if _CLOSING.search(n.lower()) and not _EARLIER.search(n.lower())]
    return best_close(names) or next(iter(hinted), "")
