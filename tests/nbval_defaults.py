"""Loaded by pytest at start-up, so that a bare `pytest --nbval notebooks` works too."""

import os
from pathlib import Path

os.environ["PGDPO_PROGRESS"] = "0"  # nbval compares stderr


def pytest_configure(config):
    config.option.nbval_sanitize_with = str(Path(__file__).with_name("nbval.cfg"))
