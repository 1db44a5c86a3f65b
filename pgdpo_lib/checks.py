"""Turn what users pass into plain numbers and arrays, or say why that cannot be done."""

import math
import numbers
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Array = np.ndarray
Names = tuple[Hashable, ...] | None


class OwnsArrays:
    """A worker may be handed read-only arrays, of which torch would warn: keep copies of those."""

    def __setstate__(self, parts: dict[str, Any]) -> None:
        for name, part in parts.items():
            is_array = isinstance(part, np.ndarray)
            self.__dict__[name] = np.require(part, requirements="W") if is_array else part


def number(
    name: str, value: Any, *, above: float | None = None, at_least: float | None = None
) -> float:
    """A finite real number, optionally bounded below."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    result = float(value)
    if above is not None and result <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {value!r}")
    if at_least is not None and result < at_least:
        raise ValueError(f"{name} must be at least {at_least:g}, not {value!r}")
    return result


def whole(name: str, value: Any, at_least: int = 1, *, even: bool = False) -> int:
    """A whole number that is not too small."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise ValueError(f"{name} must be a whole number of at least {at_least}, not {value!r}")
    if even and int(value) % 2:
        raise ValueError(f"{name} must be even, since paths come in antithetic pairs: got {value}")
    return int(value)


def choice(name: str, value: Any, options: Collection[Any]) -> None:
    """Raise unless the value is one of the options."""
    if value not in options:
        raise ValueError(f"{name} must be one of {listing(options, 20)}, not {value!r}")


def floats(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A fresh float array without NaN, and without infinities unless they are allowed."""
    try:
        array = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers ({error})") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = np.argwhere(np.atleast_1d(bad))[0].tolist()
        if isinstance(value, pd.Series | pd.DataFrame):
            where = [axis[i] for axis, i in zip(value.axes, where, strict=True)]
        raise ValueError(f"{name} has a missing or infinite value at {where}")
    return array


def listing(names: Iterable[Any], most: int = 8) -> str:
    """Names for a message, cut short where there are many."""
    shown = [str(name) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def unique_names(name: str, labels: Iterable[Hashable]) -> tuple[Hashable, ...]:
    labels = tuple(labels)
    if repeated := [label for label, count in Counter(labels).items() if count > 1]:
        raise ValueError(f"{name} has duplicate names: {listing(repeated)}")
    return labels


def as_vector(value: Any) -> Any:
    """A table of one row or one column as a Series. Anything else is left as it is."""
    if isinstance(value, pd.DataFrame) and 1 in value.shape:
        is_row = value.shape[1] > 1 or not _is_labelled(value.index)
        return value.iloc[0] if is_row and len(value) == 1 else value.iloc[:, 0]
    return pd.Series(value) if isinstance(value, Mapping) else value


def _is_labelled(axis: pd.Index) -> bool:
    return not axis.equals(pd.RangeIndex(len(axis)))


def names_of(*candidates: tuple[str, Any, int]) -> Names:
    """The labels of the first `(argument name, value, axis)` that has any."""
    for name, value, axis in candidates:
        value = pd.Series(value) if isinstance(value, Mapping) else value
        is_pandas = isinstance(value, pd.Series | pd.DataFrame)
        if is_pandas and axis < value.ndim and _is_labelled(value.axes[axis]):
            return unique_names(name, value.axes[axis])
    return None


def aligned(name: str, value: Any, shape: tuple[int, ...], names: tuple[Names, ...]) -> Array:
    """An array of the given shape, with labelled axes put in the order of `names`."""
    if len(shape) == 1 or isinstance(value, Mapping):
        value = as_vector(value)
    if isinstance(value, pd.Series | pd.DataFrame):
        for axis, wanted in enumerate(names[: value.ndim]):
            # 0, 1, 2 are positions, unless the names are those very numbers in another order.
            labels = value.axes[axis]
            if wanted is None or not (_is_labelled(labels) or set(wanted) == set(labels)):
                continue
            given = unique_names(name, labels)
            known, present = set(wanted), set(given)
            if unknown := [label for label in given if label not in known]:
                raise ValueError(
                    f"{name} has unknown names: {listing(unknown)}; known are {listing(wanted)}"
                )
            if missing := [label for label in wanted if label not in present]:
                raise ValueError(f"{name} lacks the names {listing(missing)}")
            value = value.reindex(list(wanted), axis=axis)
    array = floats(name, value)
    array = array.ravel() if len(shape) == 1 and array.ndim == 2 and 1 in array.shape else array
    if array.shape != shape[: array.ndim] or array.size != math.prod(shape):
        raise ValueError(f"{name} must have shape {shape}, not {array.shape}")
    return array.reshape(shape)
