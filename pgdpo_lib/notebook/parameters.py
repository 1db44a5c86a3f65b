"""Check a notebook's parameters, since papermill lets a misspelt or ill-typed one through.

A notebook declares each by an annotation, as in `gamma: Positive = 2.0`. papermill cannot parse a
call there, so a range comes through a name such as those below.
"""

import ast
import difflib
import math
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass
from types import SimpleNamespace, UnionType
from typing import Annotated, Any, Union, get_args, get_origin, get_type_hints

import yaml

from pgdpo_lib.checks import number
from pgdpo_lib.reference.training import available_device

_INJECTED = "# Parameters\n"  # how papermill's cell begins


@dataclass(frozen=True, kw_only=True)
class Range:
    """The values that a parameter may take, as in `Annotated[float, Range(above=0, below=1)]`.

    `above` and `below` exclude their ends, `at_least` and `at_most` include them, and `even` asks
    for an even number.
    """

    above: float | None = None
    at_least: float | None = None
    below: float = math.inf
    at_most: float = math.inf
    even: bool = False

    def _check(self, label: str, value: float) -> None:
        number(label, value, above=self.above, at_least=self.at_least)
        if value >= self.below or value > self.at_most:
            most = f"below {self.below:g}" if value >= self.below else f"at most {self.at_most:g}"
            raise ValueError(f"{label} must be {most}, not {value!r}")
        if self.even and value % 2:
            raise ValueError(f"{label} must be even, not {value!r}")


Natural = Annotated[int, Range(at_least=0)]
Count = Annotated[int, Range(at_least=1)]
EvenCount = Annotated[int, Range(at_least=2, even=True)]
SampleSize = Annotated[int, Range(at_least=4, even=True)]  # a standard error needs two pairs
Positive = Annotated[float, Range(above=0)]
Device = Annotated[str, available_device]


def resolve_parameters(namespace: dict[str, Any]) -> dict[str, Any]:
    """The parameters of the notebook whose globals these are, checked and of their declared types.

    Defaults are the cells run so far that only assign literals; papermill's cell overrides them.
    """
    defaults: dict[str, Any] = {}
    overridden: list[str] = []
    annotations = dict(namespace.get("__annotations__", {}))  # Python 3.14 leaves only the source
    cells = namespace.get("In", ())
    for source in cells:
        with suppress(SyntaxError, ValueError):
            values, declared = _assignments(source)
            annotations |= declared
            if source.startswith(_INJECTED):
                overridden += values
            else:
                defaults = {k: ast.literal_eval(v) for k, v in values.items()} | defaults
    defaults = defaults or _plain_globals(namespace)
    own_code = "\n".join(source for source in cells if not source.startswith(_INJECTED))
    for name in overridden:
        if name not in defaults or not re.search(rf"^[^#\n]*\b{name}\b", own_code, re.M):
            defaults.pop(name, None)
            close = difflib.get_close_matches(name.lower(), defaults, 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise ValueError(f"unknown parameter {name!r}.{hint} Known: {', '.join(defaults)}")
    wanted = {name: annotations[name] for name in defaults if name in annotations}
    kinds = get_type_hints(SimpleNamespace(__annotations__=wanted), namespace, include_extras=True)
    given = (name for name in defaults if name in namespace)
    return {n: _checked(n, namespace[n], kinds.get(n), defaults[n]) for n in given}


def _plain_globals(namespace: dict[str, Any]) -> dict[str, Any]:
    """nbval and a plain script keep no history of cells, but they override nothing either."""
    own = {k: v for k, v in namespace.items() if not k.startswith("_") and k not in ("In", "Out")}
    return {k: v for k, v in own.items() if isinstance(v, str | int | float | list | dict | None)}


def _assignments(source: str) -> tuple[dict[str, ast.expr], dict[str, str]]:
    """The values and the annotations in a cell of assignments."""
    values, annotations = {}, {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                values[name] = value
            case ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value):
                values[name], annotations[name] = value, ast.unparse(statement.annotation)
            case _:
                raise ValueError("not a cell of assignments")
    return values, annotations


def _checked(name: str, value: Any, declared: Any, default: Any) -> Any:
    """Without a declared type, the default tells only text from numbers, flags and containers."""
    label, origin, parts = f"parameter {name!r}", get_origin(declared), get_args(declared)
    is_optional = origin in (Union, UnionType) and parts[1:] == (type(None),)
    if value is None and (is_optional or default is None):
        return None
    if is_optional or origin is Annotated:
        value = _checked(name, value, parts[0], default)
        for limit in parts[1:]:
            if isinstance(limit, Range):
                limit._check(label, value)
        return str(available_device(value)) if available_device in parts else value
    if origin in (Union, UnionType) and dict in parts:  # a dict by name, or else the first kind
        is_dict = isinstance(value, dict) or (isinstance(value, str) and value.startswith("{"))
        return _checked(name, value, dict if is_dict else parts[0], default)
    kind = origin or declared
    kind = kind if kind in (str, bool, dict, list, int, float) else type(default)
    if kind is str:
        return _text(label, value)
    if isinstance(value, str):  # `-p` leaves lists and `false` as text, and YAML leaves `1e-3`
        with suppress(yaml.YAMLError, ValueError):
            value = yaml.safe_load(value)
            value = float(value) if isinstance(value, str) else value
    if kind is list:
        items, example = value if isinstance(value, list) else [value], (default or [None])[0]
        if not parts and not isinstance(example, int | float):
            return items
        if default and not items:
            raise ValueError(f"{label} must not be empty")
        return [_checked(name, item, parts[0] if parts else None, example) for item in items]
    if kind is not float and isinstance(value, float) and value.is_integer():
        value = int(value)
    if (kind in (bool, dict) or declared is int) and type(value) is not kind:
        wanted = "whole number" if kind is int else kind.__name__
        raise ValueError(f"{label} must be a {wanted}, not {value!r}")
    is_real = kind is float or (kind is int and type(value) is not int)
    return number(label, value) if is_real else value


def _text(label: str, value: Any) -> str:
    """papermill's `-p` turns what looks like a number into one, and its spelling is then lost."""
    advice = f"{label} must be text, not {value!r}: quote it, or give it to papermill with -r"
    if isinstance(value, bool | float | list | dict):
        raise ValueError(advice)
    if isinstance(value, int):
        warnings.warn(f"{advice}. It is taken as '{value}', with no leading zeros", stacklevel=2)
    return "" if value is None else str(value)
