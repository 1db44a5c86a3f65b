"""What each column is called, and which one a name in `columns=` means."""

from collections.abc import Callable
from dataclasses import replace

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.reading import AmbiguousDataError, Reading
from pgdpo_lib.readers.spelling.column_names import UNIT
from pgdpo_lib.readers.tables.columns import Column


def named(columns: list[Column], reading: Reading) -> list[Column]:
    """Every column under the name that was asked for, or else under one that tells it apart."""
    names, chosen = _distinct_names(columns), {}
    exact, caseless = (answering(columns if reading.wanted else [], s) for s in (str, str.casefold))
    for name in reading.wanted or ():
        if len(found := exact.get(name) or caseless.get(name.casefold(), [])) != 1:
            alike = (at for at, other in enumerate(names) if name.lower() in other.lower())
            near = sorted({*found, *alike})
            places = listing((f"{names[at]!r} (column {columns[at].place + 1})" for at in near), 20)
            cause = f"fits {len(found)} columns" if found else f"is not among {listing(names, 20)}"
            error = AmbiguousDataError if found else ValueError
            raise error(f"columns={name!r} {cause}" + f". Did you mean {places}?" * bool(near))
        chosen[found[0]] = names[found[0]] = name
    if reading.wanted is not None and not 0 < len(chosen) == len(reading.wanted):
        raise ValueError(f"columns={reading.wanted} must name at least one column, and each once")
    # A copy would parse its numbers again.
    return [c if c.name == n else replace(c, name=n) for c, n in zip(columns, names, strict=True)]


def answering(columns: list[Column], spell: Callable[[str], str] = str) -> dict[str, list[int]]:
    """For each name that may be asked for, the places of the columns that it fits best.

    Best is a column's whole name. Next come the last cells of its header, and then any one cell,
    unless some are blank, as under a group's name. A cell that ends one header and begins another
    fits both.
    """
    fits: dict[str, dict[int, set[int]]] = {}
    is_even = len({len(column.header) for column in columns}) == 1
    for at, (column, name) in enumerate(zip(columns, _distinct_names(columns), strict=True)):
        words = [cell for cell in column.header if not UNIT.fullmatch(cell)]
        ends = [" ".join(cells[i:]) for cells in (column.header, words) for i in range(len(cells))]
        whole = column.whole_name if name == column.name else name
        for rank, names in enumerate([[whole], [column.name, *ends], words * is_even]):
            for key in map(spell, names):
                fits.setdefault(key, {}).setdefault(rank, set()).add(at)
    for at, column in enumerate(columns):  # "Dividend" may be "Dividend D" or "Real Dividend"
        fits.get(spell("".join(column.header[:1])), {}).get(1, set()).add(at)
    return {key: sorted(by_rank[min(by_rank)]) for key, by_rank in fits.items()}


def note_sources(columns: list[Column], reading: Reading) -> None:
    """Say where each result came from, unless the file simply has these names in one row."""
    read = [column for column in columns if column.name in (reading.wanted or [column.name])]
    if reading.wanted or any(column.header != (column.name,) for column in read):
        sources = (f"{c.name!r} is column {c.place + 1} ({c.whole_name!r})" for c in read)
        reading.notes.append(listing(sources, max(20, len(reading.wanted or ()))))


def _distinct_names(columns: list[Column]) -> list[str]:
    """The first kind that tells all apart: one row's, the whole header, or with a merged group."""
    short, whole = [c.name for c in columns], [c.whole_name for c in columns]
    grouped = [" ".join(c.labels).strip() if c.labels[1] else "" for c in columns]
    return next((kind for kind in (short, whole, grouped) if len(set(kind)) == len(kind)), short)
