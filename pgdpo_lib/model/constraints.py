"""Limits on the risky weights pi. Cash holds the rest, 1 - sum(pi).

A new kind that is linear in pi subclasses `Affine`, and gives its `rows`; the solvers, the
checks and the stored files then follow. For any other, trace `FeasibleSet.caps` through the
library: each decoder, `policy/rules.py`, `trade_qp.py` and `serialisation.py` must know of it.
Export it in `__init__.pyi`, and let a file name it in `notebook/constraints_from_yaml.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from pgdpo_lib.checks import Array, as_vector, floats, listing, number, unique_names
from pgdpo_lib.model.market import Diffusion
from pgdpo_lib.model.moving_bound import MovingBound


class Row(NamedTuple):
    """lower <= coefficients @ pi <= upper"""

    label: str
    coefficients: Array
    lower: Any  # a number, or a `MovingBound` and this row's column in it
    upper: Any


class Constraint:
    """A pointwise limit on the control."""


class Affine(Constraint, ABC):
    """A limit that is a list of linear rows."""

    @abstractmethod
    def rows(self, market: Diffusion) -> Iterator[Row]:
        """The limit as linear rows in this market."""


@dataclass(frozen=True)
class LongOnly(Affine):
    """pi >= 0: no short sales."""

    def rows(self, market: Diffusion) -> Iterator[Row]:
        return _each_asset("LongOnly", market, [0.0] * market.n, [np.inf] * market.n)


@dataclass(frozen=True)
class NoBorrowing(Affine):
    """sum(pi) <= 1: cash is not negative."""

    def rows(self, market: Diffusion) -> Iterator[Row]:
        yield Row("NoBorrowing: total", np.ones(market.n), -np.inf, 1.0)


@dataclass(frozen=True)
class FullyInvested(Affine):
    """sum(pi) = 1: no cash."""

    def rows(self, market: Diffusion) -> Iterator[Row]:
        yield Row("FullyInvested: total", np.ones(market.n), 1.0, 1.0)


@dataclass(frozen=True)
class WeightBounds(Affine):
    """lower <= pi <= upper, asset by asset.

    Args:
        lower: a share of wealth: a number, one number an asset, or `{name: number}`.
        upper: the same.

    Example:
        >>> in_money = pg.WeightBounds(upper=lambda t, wealth, factors: 0.2 / wealth)
        >>> policy = pg.solve(pg.Problem(market, pg.CRRA(5), 1, constraints=[in_money]))
        >>> policy.weights(t=0, wealth=2).round(2)
           Stocks  Bonds
        0     0.1    0.1
    """

    lower: Any = None
    upper: Any = None

    def rows(self, market: Diffusion) -> Iterator[Row]:
        if self.lower is None and self.upper is None:
            raise ValueError("WeightBounds needs a lower or an upper bound")
        lower = _per_asset("WeightBounds lower", self.lower, market, -np.inf)
        upper = _per_asset("WeightBounds upper", self.upper, market, np.inf)
        return _each_asset("WeightBounds", market, lower, upper)


@dataclass(frozen=True)
class GroupLimit(Affine):
    """lower <= the sum of pi over a group <= upper. Groups may overlap.

    Args:
        assets: the members, by name or position.
        lower: a share of wealth.
        upper: the same.
        name: of the group, for messages and shadow prices.
    """

    assets: Any
    lower: Any = None
    upper: Any = None
    name: str | None = None

    def rows(self, market: Diffusion) -> Iterator[Row]:
        given = as_vector(self.assets) if isinstance(self.assets, pd.DataFrame) else self.assets
        _refuse_table_of_groups(given, market)
        assets = list(given) if pd.api.types.is_list_like(given) else [given]
        if not assets:
            raise ValueError("GroupLimit assets: the group is empty")
        members = np.zeros(market.n)
        members[_positions("GroupLimit assets", assets, market)] = 1
        label = f"GroupLimit: {self.name or listing(assets, 4)}"
        return _rows([label], members[None], self.lower, self.upper)


@dataclass(frozen=True)
class Linear(Affine):
    """lower <= coefficients @ pi <= upper.

    Args:
        coefficients: one row, as (n,) or `{name: number}`; or m rows, (m, n).
        lower: a number, or (m,).
        upper: the same.
        name: of the limit, for messages and shadow prices.
    """

    coefficients: Any
    lower: Any = None
    upper: Any = None
    name: str | None = None

    def rows(self, market: Diffusion) -> Iterator[Row]:
        given, argument = self.coefficients, "Linear coefficients"
        is_column = market.n > 1 and getattr(given, "shape", None) == (market.n, 1)
        if is_column and not set(getattr(given, "columns", ())) & set(market.assets or ()):
            given = given.squeeze()
        rows: dict[Hashable, Any] = {"row": given}
        if isinstance(given, pd.DataFrame):
            rows = dict(given.iterrows())
            unique_names(argument, given.index)
        elif not isinstance(given, Mapping) and floats(argument, given).ndim == 2:
            rows = {f"row {i}": row for i, row in enumerate(np.asarray(given))}
        matrix = floats(argument, [_per_asset(argument, row, market, 0.0) for row in rows.values()])
        labels = [f"{self.name or 'Linear'}: {key}" for key in rows]
        if self.name and len(rows) == 1:
            labels = [f"Linear: {self.name}"]
        sides = [self.lower, self.upper]
        if isinstance(given, pd.DataFrame):
            sides = [s.reindex(given.index) if isinstance(s, pd.Series) else s for s in sides]
        return _rows(labels, matrix, *sides)


@dataclass(frozen=True)
class Leverage(Constraint):
    """sum(abs(pi)) <= limit. The barrier decoder does not take it.

    Args:
        limit: on the gross exposure, as a multiple of wealth.
    """

    limit: float

    def __post_init__(self) -> None:
        number("Leverage limit", self.limit, above=0)


@dataclass(frozen=True)
class VolatilityCap(Constraint):
    """sqrt(pi' Sigma pi) <= limit: the `TrackingError` against cash.

    Args:
        limit: on the portfolio's yearly volatility, in decimals.
    """

    limit: float

    def __post_init__(self) -> None:
        number("VolatilityCap limit", self.limit, above=0)


@dataclass(frozen=True)
class TrackingError(Constraint):
    """sqrt((pi - benchmark)' Sigma (pi - benchmark)) <= limit.

    A problem may have one benchmark, and a `VolatilityCap` beside it.

    Args:
        benchmark: its weights, as (n,) or `{name: number}`. An asset that is left out has none.
        limit: on the yearly volatility of the difference in returns, in decimals.

    Example:
        >>> near = pg.TrackingError({"Stocks": 0.6, "Bonds": 0.4}, 0.02)
        >>> pg.solve(pg.Problem(market, pg.CRRA(5), 1, constraints=[near])).weights(0).round(2)
           Stocks  Bonds
        0     0.5   0.35
    """

    benchmark: Any
    limit: float

    def __post_init__(self) -> None:
        number("TrackingError limit", self.limit, above=0)

    def _centre(self, market: Diffusion) -> Array:
        name = "TrackingError benchmark"
        if self.benchmark is None:
            raise ValueError(f"{name} must be weights, not None")
        return floats(name, _per_asset(name, self.benchmark, market, 0.0))


@dataclass(frozen=True)
class Smooth(Constraint):
    """slack(t, wealth, factors, weights, consumption) >= 0, for the barrier decoder only.

    Args:
        slack: maps tensors (B,), (B,), (B, k), (B, n), (B,) to (B,) or (B, m), and is C2 in the
            last two.
        name: of the limit, for messages.
    """

    slack: Callable[[Tensor, Tensor, Tensor, Tensor, Tensor], Tensor]
    name: str = "Smooth"


def _refuse_table_of_groups(assets: Any, market: Diffusion) -> None:
    """Only the keys of a dict would count, or the values of a Series, and the rest be lost."""
    names = set(market.assets or ())
    if isinstance(assets, Mapping):
        labels = set(map(str, assets.values()))
        is_weighted = any(isinstance(v, float | list) and v != 1 for v in assets.values())
        is_table = len(labels) > 1 or is_weighted
    else:
        is_by_name = isinstance(assets, pd.Series) and set(assets.index) <= names
        is_table = is_by_name and not set(assets) <= names
    if is_table:
        raise ValueError(
            "GroupLimit assets must list the members of one group, and this is a table. For a "
            "table of asset to sector, give a GroupLimit for each sector: [GroupLimit([a for a, s "
            "in table.items() if s == sector], upper=...) for sector in sectors]. For a weighted "
            "sum, use Linear"
        )


def _positions(argument: str, assets: list[Any], market: Diffusion) -> list[int]:
    names = market.assets or ()
    known: dict[Any, int] = {name: i for i, name in enumerate(names)}
    if all(isinstance(name, str) for name in names):  # else a number could be a name or a position
        numbered = {int(name): i for name, i in known.items() if name.strip().isdecimal()}
        for asset in filter(_is_name, assets):
            if asset in range(market.n) and numbered.get(asset, asset) != asset:
                by_name, by_place = names[numbered[asset]], names[int(asset)]
                both = f"the asset named {by_name!r}, or {by_place!r} at position {asset}"
                advice = "give the name as text, in quotes"
                raise ValueError(f"{argument}: {asset} is ambiguous. It may be {both}: {advice}")
        known |= {i: i for i in range(market.n)}
    if unknown := [a for a in assets if not _is_name(a) or a not in known]:
        choice = listing(names, 12) if names else f"positions 0 to {market.n - 1} (no names)"
        is_unquoted = set(map(str, unknown)) & set(map(str, names))
        hint = ". A name must have the market's type: 7 is not '7'" if is_unquoted else ""
        cause = f"unknown assets {listing(unknown)}; the market has {choice}{hint}"
        raise ValueError(f"{argument}: {cause}")
    positions = [known[asset] for asset in assets]
    unique_names(argument, [names[i] if names else i for i in positions])
    return positions


def _is_name(asset: Any) -> bool:
    # YAML reads an unquoted ON or NO as a boolean, which would pass for position 1 or 0.
    return isinstance(asset, Hashable) and not isinstance(asset, bool | np.bool_)


def _per_asset(argument: str, value: Any, market: Diffusion, default: float) -> list[Any]:
    value = as_vector(value) if isinstance(value, pd.DataFrame) else value
    if not isinstance(value, Mapping | pd.Series):
        return _broadcast(argument, default if value is None else value, market.n)
    given = list(value.items())
    result: list[Any] = [default] * market.n
    where = _positions(argument, [key for key, _ in given], market)
    for position, (key, item) in zip(where, given, strict=True):
        item = default if item is None else item
        (result[position],) = _broadcast(f"{argument} of {key}", item, 1)
    return result


def _broadcast(argument: str, value: Any, size: int) -> list[Any]:
    """One entry a row, in the form that `Row` takes."""
    if callable(value):
        bound = MovingBound(argument, value, size)
        return [(bound, column) for column in range(size)]
    if isinstance(value, list | tuple) and len(value) == size and any(map(callable, value)):
        return [_broadcast(f"{argument} {i}", item, 1)[0] for i, item in enumerate(value)]
    array = floats(argument, value, infinite=True)
    array = array.ravel() if array.shape in ((size, 1), (1, size)) else array
    if array.shape not in ((), (size,)):
        raise ValueError(f"{argument} must be one number or {size}, not shape {array.shape}")
    return np.broadcast_to(array, size).tolist()


def _each_asset(kind: str, market: Diffusion, lower: list[Any], upper: list[Any]) -> Iterator[Row]:
    names = market.assets or map("asset {}".format, range(market.n))
    return _between([f"{kind}: {name}" for name in names], np.eye(market.n), lower, upper)


def _rows(labels: list[str], matrix: Array, lower: Any, upper: Any) -> Iterator[Row]:
    if lower is None and upper is None:
        raise ValueError(f"{labels[0]} needs a lower or an upper bound")
    lower = _broadcast(f"{labels[0]} lower", -np.inf if lower is None else lower, len(labels))
    upper = _broadcast(f"{labels[0]} upper", np.inf if upper is None else upper, len(labels))
    return _between(labels, matrix, lower, upper)


def _between(labels: list[str], matrix: Array, lower: list[Any], upper: list[Any]) -> Iterator[Row]:
    for row in map(Row, labels, matrix, lower, upper):
        least = -np.inf if isinstance(row.lower, tuple) else row.lower
        most = np.inf if isinstance(row.upper, tuple) else row.upper
        if least > most or least == np.inf or most == -np.inf:
            raise ValueError(f"{row.label} is infeasible: lower {least:g} against upper {most:g}")
        if not row.coefficients.any():
            raise ValueError(f"{row.label} has only zero coefficients")
        yield row


KINDS = Affine, Leverage, VolatilityCap, TrackingError, Smooth


class Cap(NamedTuple):
    """sqrt((pi - centre)' Sigma (pi - centre)) <= limit"""

    centre: Array
    limit: float

    @property
    def kind(self) -> str:
        return "TrackingError" if self.centre.any() else "VolatilityCap"

    def risk(self, weights: Array, covariance: Array) -> Array:
        """The left side, for weights (B, n)."""
        gap = weights - self.centre
        return np.sqrt(((gap @ covariance) * gap).sum(1))


def caps_of(constraints: Sequence[Constraint], market: Diffusion) -> tuple[Cap, ...]:
    """The tightest cap around cash, and the tightest around a benchmark."""
    given = [(np.zeros(market.n), c.limit) for c in constraints if isinstance(c, VolatilityCap)]
    given += [(c._centre(market), c.limit) for c in constraints if isinstance(c, TrackingError)]
    tightest = {tuple(centre): limit for centre, limit in sorted(given, key=lambda cap: -cap[1])}
    if sum(map(any, tightest)) > 1:
        raise ValueError("constraints: every TrackingError must have the same benchmark")
    return tuple(Cap(np.array(at), float(tightest[at])) for at in sorted(tightest, key=any))
