"""Check a notebook's parameters, since papermill lets a misspelt or ill-typed one through."""

import ast
import difflib
from contextlib import suppress
from typing import Any

import yaml

from pgdpo_lib.checks import number, whole
from pgdpo_lib.reference.training import available_device

_MAY_BE_ZERO = {"seed", "market_seed", "epochs", "discount", "holdout_share"}
_ANY_SIGN = {"risk_free"}
_IN_PAIRS = {"continuations", "outer", "inner", "paths"}
_PAPERMILL_HEADER = "# Parameters\n"


def resolve_parameters(namespace: dict[str, Any]) -> dict[str, Any]:
    """The parameters of the notebook whose globals these are, checked and of their defaults' types.

    Defaults are the cells run so far that only assign literals; papermill's cell overrides them.
    """
    defaults: dict[str, Any] = {}
    overridden: list[str] = []
    for source in namespace.get("In", ()):
        with suppress(SyntaxError, ValueError):
            assignments = _assignments(source)
            if source.startswith(_PAPERMILL_HEADER):
                overridden += assignments
            else:
                defaults = {k: ast.literal_eval(v) for k, v in assignments.items()} | defaults
    defaults = defaults or _plain_globals(namespace)
    for name in overridden:
        if name not in defaults:
            close = difflib.get_close_matches(name.lower(), defaults, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"unknown parameter {name!r}.{hint} Known: {', '.join(defaults)}")
    return {
        name: _checked(name, namespace[name], default)
        for name, default in defaults.items()
        if name in namespace
    }


def _plain_globals(namespace: dict[str, Any]) -> dict[str, Any]:
    """nbval and a plain script keep no history of cells, but they override nothing either."""
    return {
        name: value
        for name, value in namespace.items()
        if isinstance(value, str | int | float | list | dict | None)
        and not name.startswith("_")
        and name not in ("In", "Out")
    }


def _assignments(source: str) -> dict[str, ast.expr]:
    found = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                found[name] = value
            case _:
                raise ValueError("not a cell of assignments")
    return found


def _checked(name: str, value: Any, default: Any) -> Any:
    label = f"parameter {name!r}"
    if isinstance(default, str):
        if isinstance(value, bool | list | dict):
            raise ValueError(f"{label} must be text, not {value!r}")
        value = "" if value is None else str(value)
        return str(available_device(value)) if name == "device" else value
    if isinstance(value, str):  # `-p` leaves lists and `false` as text, and YAML leaves `1e-3`
        with suppress(yaml.YAMLError, ValueError):
            value = yaml.safe_load(value)
            value = float(value) if isinstance(value, str) else value
    if isinstance(default, bool | dict):
        if not isinstance(value, type(default)):
            raise ValueError(f"{label} must be a {type(default).__name__}, not {value!r}")
        return value
    if isinstance(default, list):
        values = value if isinstance(value, list) else [value]
        if not default or not isinstance(default[0], int | float):
            return values
        if not values:
            raise ValueError(f"{label} must not be empty")
        return [_checked(name, item, default[0]) for item in values]
    if isinstance(default, float):
        if name in _ANY_SIGN:
            return number(label, value)
        return number(label, value, **{"at_least" if name in _MAY_BE_ZERO else "above": 0})
    if value is None and default is None:  # a count that the notebook chooses
        return None
    value = int(value) if isinstance(value, float) and value.is_integer() else value
    smallest = 4 if name == "continuations" else int(name not in _MAY_BE_ZERO)
    return whole(label, value, smallest, even=name in _IN_PAIRS)
