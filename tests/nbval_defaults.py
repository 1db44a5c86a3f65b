"""Loaded by pytest at start-up, so that a bare `pytest --nbval notebooks` works too."""

import os
from collections import defaultdict
from pathlib import Path

import pytest
from exercises import code_and_printout, exercises
from nbformat.v4 import new_code_cell, new_output

os.environ["PGDPO_PROGRESS"] = "0"  # nbval compares stderr


def pytest_configure(config):
    config.option.nbval_sanitize_with = str(Path(__file__).with_name("nbval.cfg"))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """Run the code of each answer after its notebook, and compare what it prints."""
    from nbval.plugin import IPyNbCell, IPyNbFile  # not before pytest has loaded it

    report = yield
    if isinstance(collector, IPyNbFile) and report.passed:
        for number, exercise in enumerate(exercises(collector.nb), 1):
            for part, (code, printed) in enumerate(code_and_printout(exercise), 1):
                outputs = [new_output("stream", text=printed)] if printed else []
                item = IPyNbCell.from_parent(
                    collector,
                    name=f"Answer {number}.{part}",
                    cell_num=len(report.result),
                    cell=new_code_cell(code, execution_count=1, outputs=outputs),
                    options=defaultdict(bool, check=collector.compare_outputs),
                )
                report.result.append(item)
    return report
