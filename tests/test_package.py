"""The library as a whole: its layers, what importing it does, and its released names."""

import ast
import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest

import pgdpo_lib as pg

LIBRARY = Path(pg.__file__).parent
SHARED = ["checks", "files", "progress"]
THE_PAPER = ["model", "reference", "adjoints", "recovery", "benchmarks"]
LAYERS = [*SHARED, *THE_PAPER, "deployment", "readers", "calibration", "notebook", "reproduce"]
RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())


def layers_imported(source):
    """A relative import, or one from the package itself, counts as a layer that does not exist."""
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            names = ["pgdpo_lib" if node.level else node.module]
        yield from (f"{name}.".split(".")[1] for name in names if name.startswith("pgdpo_lib"))


def test_the_search_for_imports_finds_every_form():
    source = "import pgdpo_lib.a.b\nfrom . import c\ndef f():\n    from pgdpo_lib.d import e"
    assert list(layers_imported(source)) == ["a", "", "d"]


@pytest.mark.parametrize(
    "path",
    sorted({*LIBRARY.rglob("*.py")} - {LIBRARY / "__init__.py"}),
    ids=lambda path: path.relative_to(LIBRARY).as_posix(),
)
def test_a_module_imports_only_from_its_own_layer_and_earlier_ones(path):
    layer = path.relative_to(LIBRARY).parts[0].removesuffix(".py")
    assert set(layers_imported(path.read_text("utf-8"))) <= set(LAYERS[: LAYERS.index(layer) + 1])


@pytest.mark.slow
def test_the_method_loads_nothing_heavy_and_leaves_the_environment_alone():
    script = """
import os, sys, torch, pandas
before = dict(os.environ), set(sys.modules)
import pgdpo_lib as pg
pg.Problem, pg.train, pg.recover_qp
print(*set(sys.modules) - before[1])
[getattr(pg, name) for name in dir(pg)]
assert dict(os.environ) == before[0]
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    heavy = ["cvxpy", "matplotlib", "seaborn", "babel", "psutil", "papermill"]
    heavy += [f"scipy.{part}" for part in ("linalg", "optimize", "sparse", "special", "stats")]
    heavy += [f"pgdpo_lib.{layer}" for layer in LAYERS[len(SHARED + THE_PAPER) :]]
    assert "pgdpo_lib.recovery.qp" in loaded and not set(heavy) & set(loaded)


def test_every_export_loads_and_no_other_name_does():
    exec("from pgdpo_lib import *", namespace := {})
    assert {name.split(".")[0] for name in RELEASED} <= set(dir(pg)) <= set(namespace)
    assert not [name for name in dir(pg) if inspect.ismodule(namespace[name])]
    with pytest.raises(AttributeError, match="no attribute 'slove'"):
        _ = pg.slove


def test_released_names_keep_their_arguments_and_defaults():
    for name, released in RELEASED.items():
        found = pg
        for part in name.split("."):
            found = getattr(found, part)
        if released:
            signature = inspect.signature(found)
            arguments = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
            names = {word.split("=")[0].lstrip("*") for word in released[1:-1].split(", ")}
            new = [p for p in arguments if p.name not in names]
            assert all(p.default is not p.empty and p.kind is p.KEYWORD_ONLY for p in new), name
            assert str(inspect.Signature([p for p in arguments if p not in new])) == released
