"""Constraints from plain data, as a YAML file of parameters gives them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pgdpo_lib.model import constraints

_AFFINE = ("LongOnly", "NoBorrowing", "FullyInvested", "WeightBounds", "GroupLimit", "Linear")
_KINDS = (*_AFFINE, "Leverage", "VolatilityCap", "TrackingError")


def constraints_from(limits: Sequence[Any]) -> list[constraints.Constraint]:
    """Constraints from plain data, as `params/16_your_market.yaml` gives them.

    Args:
        limits: a list, each entry a class name, `{name: number}` or `{name: {argument: value}}`.

    Example:
        >>> pg.constraints_from(["LongOnly", {"WeightBounds": {"upper": {"Bonds": 0.2}}}])
        [LongOnly(), WeightBounds(lower=None, upper={'Bonds': 0.2})]
    """
    if isinstance(limits, str | Mapping) or not isinstance(limits, Sequence):
        raise ValueError(f"limits must be a list, not {limits!r}")
    entries = (entry if isinstance(entry, Mapping) else {str(entry): None} for entry in limits)
    return [_build(kind, arguments) for entry in entries for kind, arguments in entry.items()]


def _build(kind: str, arguments: Any) -> constraints.Constraint:
    if kind not in _KINDS:
        raise ValueError(f"limits: unknown kind {kind!r}; the kinds are {', '.join(_KINDS)}")
    if arguments is not None and not isinstance(arguments, Mapping):
        arguments = {"limit": arguments}
    arguments = dict(arguments or {})
    if isinstance(arguments.get("limit"), str):  # YAML reads 1e-1 as text
        with suppress(ValueError):
            arguments["limit"] = float(arguments["limit"])
    constructor = getattr(constraints, kind)
    try:
        return constructor(**arguments)
    except TypeError:
        expected = ", ".join(constructor.__dataclass_fields__) or "no arguments"
        raise ValueError(f"limits: {kind} takes {expected}, not {arguments}") from None
