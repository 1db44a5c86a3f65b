"""Pontryagin-guided adjoint-to-control recovery for constrained dynamic portfolio choice.

An independent implementation of the method of Jeon, Huh, Koo and Lim. `__init__.pyi` lists the
public names, and `README.md` maps the folders. A name is imported when it is first used, since some
take a second.
"""

from functools import cache as _cache
from importlib import import_module as _import_module


@_cache
def _homes() -> dict[str, str]:
    """The module of each public name."""
    import ast

    with open(f"{__path__[0]}/__init__.pyi", encoding="utf-8") as stub:
        imports = [line for line in ast.parse(stub.read()).body if isinstance(line, ast.ImportFrom)]
    return {alias.name: f".{line.module}" for line in imports for alias in line.names}


def __getattr__(name: str) -> object:
    if name == "__all__":
        return __dir__()
    if name not in _homes():
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(_homes()[name], __name__), name)


def __dir__() -> list[str]:
    return sorted(_homes())
