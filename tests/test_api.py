"""What editors and readers see of the public names: types, docstrings and examples."""

import ast
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import pgdpo_lib as pg

LIBRARY = Path(pg.__file__).parent
PAGE = (LIBRARY / "api.rst").read_text("utf-8")
DOCUMENTED = re.findall(r"^\.\. auto\w+:: (\w+)$", PAGE, re.M)
WITH_EXAMPLES = [name for name in DOCUMENTED if ">>>" in getattr(pg, name).__doc__]


def test_the_stub_and_the_reference_list_every_public_name():
    stub = ast.parse((LIBRARY / "__init__.pyi").read_text("utf-8"))
    assert sorted(ast.literal_eval(stub.body[-1].value)) == dir(pg)
    assert sorted(DOCUMENTED + re.findall(r"^\.\. data:: (\w+)$", PAGE, re.M)) == dir(pg)


@pytest.mark.parametrize("name", [n for n in DOCUMENTED if not n.endswith(("Error", "Warning"))])
def test_a_docstring_explains_each_argument(name):
    thing = getattr(pg, name)
    text = thing.__doc__.split("Example:")[0]
    arguments = inspect.signature(thing).parameters
    assert not [a for a in arguments if not re.search(rf"`{a}`|^ +{a}: ", text, re.M)]


def test_the_main_names_have_examples():
    main = {"Market", "Problem", "solve", "evaluate", "simulate", "read_returns", "calibrate"}
    assert main | {"Policy", "train", "recover_qp"} <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = PAGE + inspect.getdoc(getattr(pg, name))  # the page's own example sets the scene
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed


@pytest.mark.slow
def test_a_type_checker_knows_the_exports_and_flags_a_misspelt_argument(tmp_path):
    script = """
import pgdpo_lib as pg
problem = pg.Problem(pg.Market(0.04, 0.025), pg.CRRA(5), horizon=10)
reveal_type(pg.solve(problem))
pg.solve(problem, sede=0)
pg.slove
"""
    # From another folder, so that it finds the installed package, and only if that has py.typed.
    command = [sys.executable, "-m", "mypy", "-c", script]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert re.search(r'Revealed type is "pgdpo_lib\.[\w.]+\.Policy"', found)
    assert 'Unexpected keyword argument "sede"' in found and 'no attribute "slove"' in found
    assert "Found 2 errors" in found
