"""The library's shape: what may import what, and how large a folder or a function may be."""

import ast
from collections import Counter
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import pgdpo_lib as pg

LIBRARY = Path(pg.__file__).parent
SHARED = ["checks", "files", "progress"]
THE_PAPER = ["model", "reference", "adjoints", "recovery", "benchmarks"]
LAYERS = [*SHARED, *THE_PAPER, "deployment", "readers", "calibration", "notebook", "reproduce"]
STAGES = {
    "deployment": "numerics dynamics solver extensions trading policy certificate solve evaluate",
    "readers": "reading frequency spelling cells tables returns read holdings",
}
SOURCES = {
    ".".join(path.relative_to(LIBRARY).with_suffix("").parts).removesuffix(".__init__"): source
    for path in sorted({*LIBRARY.rglob("*.py")} - {LIBRARY / "__init__.py"})
    for source in [path.read_text("utf-8")]
}


def imported(source):
    """A relative import, or one from the package itself, counts as a module that does not exist."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            module = "pgdpo_lib" if node.level else node.module
            inner = [f"{module}.{alias.name}" for alias in node.names]
            names = [name if name[10:] in SOURCES and "." in module else module for name in inner]
        yield from (name[10:] for name in names if name.startswith("pgdpo_lib"))


def test_the_search_for_imports_finds_every_form():
    source = "import pgdpo_lib.a.b\nfrom . import c\ndef f():\n    from pgdpo_lib.d import e"
    assert list(imported(source)) == ["a.b", "", "d"]
    assert list(imported("if TYPE_CHECKING: from pgdpo_lib.model import states")) == [
        "model.states"
    ]


@pytest.mark.parametrize("module", SOURCES)
def test_a_module_imports_only_from_its_own_layer_and_earlier_ones(module):
    layer, *inner = module.split(".")
    used = [f"{name}.".split(".") for name in imported(SOURCES[module])]
    assert {parts[0] for parts in used} <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer in STAGES and inner:
        stages = STAGES[layer].split()
        earlier = stages[: stages.index(inner[0]) + 1]
        assert {parts[1] for parts in used if parts[0] == layer} <= set(earlier)
    if inner[:1] == ["numerics"]:
        assert {parts[0] for parts in used} <= {*SHARED, layer}


def test_no_imports_form_a_circle():
    graph = {module: set(imported(source)) for module, source in SOURCES.items()}
    TopologicalSorter(graph).prepare()
    graph["model.states"].add("model.problem")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()


def test_only_the_extensions_ask_which_optional_parts_a_problem_has():
    def asks(source):
        names = (node.attr for node in ast.walk(ast.parse(source)) if hasattr(node, "attr"))
        return {"income", "mortality"} & set(names)

    asking = {m for m, source in SOURCES.items() if m.startswith("deployment") and asks(source)}
    general = {module for module in asking if ".extensions." not in module}
    # One stores the whole problem, and the other hands a caller's income on to the state space.
    assert general == {"deployment.policy.storage", "deployment.policy.rules"}


def test_no_folder_has_over_15_files():
    files = (p for p in LIBRARY.rglob("*") if p.is_file() and "__pycache__" not in p.parts)
    assert max(Counter(path.parent for path in files).values()) <= 15


def test_no_function_has_over_60_lines_of_code():
    for module, source in SOURCES.items():
        lines = source.splitlines()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.FunctionDef):
                skipped = node.body[0] if ast.get_docstring(node) else None
                docstring = range(skipped.lineno - 1, skipped.end_lineno) if skipped else ()
                own = [
                    lines[i] for i in range(node.lineno - 1, node.end_lineno) if i not in docstring
                ]
                code = [line for line in own if line.strip() and not line.strip().startswith("#")]
                assert len(code) <= 60, f"{module}.{node.name}"
