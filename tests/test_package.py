"""The library as a whole: what importing it does, and its released names."""

import inspect
import json
import subprocess
import sys
from pathlib import Path

import pytest
from test_layout import LAYERS, SHARED, THE_PAPER

import pgdpo_lib as pg

RELEASED = json.loads(Path(__file__).with_name("released_names.json").read_text())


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
