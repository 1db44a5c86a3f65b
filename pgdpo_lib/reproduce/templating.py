"""Fill in the report's text, which stands in `templates/`."""

from collections.abc import Iterable
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pgdpo_lib.notebook.published import format_value
from pgdpo_lib.reproduce import verdicts

_LATEX = {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def fill(template: str, **values: Any) -> str:
    """Every template also sees the constants of `verdicts.py`."""
    return _ENVIRONMENT.get_template(f"{template}.jinja").render(vars(verdicts) | values)


def _row(cells: Iterable[Any]) -> str:
    """One row of a Markdown table."""
    return "| " + " | ".join(_line(str(cell)).replace("|", r"\|") for cell in cells) + " |"


def _line(text: str) -> str:
    return " ".join(text.split())


def _names(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in sorted(set(names)))


def _latex(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


_ENVIRONMENT = Environment(loader=PackageLoader(__package__), undefined=StrictUndefined)
_ENVIRONMENT.trim_blocks = _ENVIRONMENT.lstrip_blocks = True
_ENVIRONMENT.filters.update(row=_row, line=_line, names=_names, latex=_latex, value=format_value)
