"""`pgdpo reproduce` and `pgdpo notebooks`, on a project of tiny notebooks."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib
import nbformat
import pandas as pd
import psutil
import pytest

from pgdpo_lib.reproduce import cli, on_cluster, on_cores, workflow
from pgdpo_lib.reproduce.job_definition import Outcome, library_fingerprint, load_job

PUBLISHED = """\
table,case,method,metric,paper,run
first,n=1,DPO,u_rmse,1,05_tiny_n1
second,a_b & 5%,DPO,gain,1,06_tiny
third,n=1,DPO,gain,1,06_tiny
prose,n=1,DPO,shift_se,0.25,06_tiny
"""
ROWS = {
    "05_tiny_n1": ["first,n=1,DPO,u_rmse"],
    "06_tiny": ["second,a_b & 5%,DPO,gain", "third,n=1,DPO,gain", "prose,n=1,DPO,shift_se"],
    "11_error_bound": ["claim,,,The bound holds"],
}
CODE = """\
import json, os, pathlib, sys, time
folder = pathlib.Path(output_dir, "tiny")
folder.mkdir(parents=True)
lines = ["table,case,method,metric,value", *(f"{row},{value}" for row in rows)]
(folder / "results.csv").write_text("\\n".join(lines))
hardware = {"threads": os.environ["OMP_NUM_THREADS"]}
(folder / "run.json").write_text(json.dumps({"hardware": hardware, "python": sys.executable}))
assert value >= 0, "a negative value"
if hang and not os.path.exists(hang):
    pathlib.Path(hang + ".new").write_text(str(os.getpid()))
    os.rename(hang + ".new", hang)
    time.sleep(120)
"""


def write_notebook(path, code=CODE, prose="A lesson."):
    cells = [
        nbformat.v4.new_markdown_cell(prose),
        nbformat.v4.new_code_cell(
            "rows = []\nvalue = 1\nhang = ''\noutput_dir = ''", metadata={"tags": ["parameters"]}
        ),
        nbformat.v4.new_code_cell(code),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)


def set_parameters(project, run, **parameters):
    text = json.dumps({"rows": ROWS[run], "value": 1, **parameters})
    (project / "params" / f"{run}.yaml").write_text(text)


def ours(project):
    return pd.read_csv(project / "outputs/comparison.csv").set_index("table")["ours"]


def report(project):
    return (project / "outputs/README.md").read_text()


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def project(tmp_path, monkeypatch):
    for folder in ("notebooks", "params"):
        (tmp_path / folder).mkdir()
    (tmp_path / "params/published.csv").write_text(PUBLISHED)
    for name in ("05_tiny", "06_tiny", "11_error_bound"):
        write_notebook(tmp_path / "notebooks" / f"{name}.ipynb")
    for run in ROWS:
        set_parameters(tmp_path, run)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def executed(monkeypatch):
    """Stand in for the kernel, and list the runs that were started."""
    names = []

    def execute(job, log, cwd, cancelled):
        names.append(job.name)
        given = json.loads(job.parameters)
        rows = [f"{row},{given['value']}" for row in given["rows"]]
        results = "\n".join(["table,case,method,metric,value", *rows]).encode()
        error = "it stopped" if given["value"] < 0 else None
        return Outcome(error, 1.0, {"results.csv": results, "run.json": b"{}"})

    monkeypatch.setattr(on_cores, "execute", execute)
    return names


def test_only_changed_runs_are_repeated(project, executed):
    assert cli.main(["reproduce", "--jobs", "1"]) == 0
    assert executed == ["06_tiny", "11_error_bound", "05_tiny_n1"]
    before = report(project)
    executed.clear()
    write_notebook(project / "notebooks/05_tiny.ipynb", prose="Other words.")
    (project / "params/16_limits.yaml").write_text("not: a run")
    assert cli.main(["reproduce"]) == 0
    assert executed == []
    assert report(project) == before

    write_notebook(project / "notebooks/05_tiny.ipynb", code=CODE + "pass")
    set_parameters(project, "06_tiny", value=2)
    assert cli.main(["reproduce"]) == 0
    assert sorted(executed) == ["05_tiny_n1", "06_tiny"]
    assert ours(project).tolist() == [1, 2, 2]
    executed.clear()
    assert cli.main(["reproduce", "--force", "--table", "first"]) == 0
    assert executed == ["05_tiny_n1"]


def test_the_library_fingerprint_follows_only_code_that_runs_use(tmp_path):
    def after_writing(name):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("x = 1")
        return library_fingerprint(tmp_path)

    before = after_writing("model/market.py")
    for name in ("deployment/solve.py", "readers/read.py", "reproduce/report.py", "notebooks/a.py"):
        assert after_writing(name) == before
    assert after_writing("notebook/results.py") != before


def test_one_table_on_a_fresh_clone_keeps_the_others_and_flags_old_rows(project, executed):
    cli.main(["reproduce"])
    shutil.rmtree(project / "outputs/runs")
    executed.clear()
    set_parameters(project, "06_tiny", value=2)
    assert cli.main(["reproduce", "--table", "second"]) == 0
    assert executed == ["06_tiny"]
    assert ours(project).to_dict() == {"first": 1, "second": 2, "third": 1}
    assert "The bound holds" in report(project)
    assert "since they ran: `06_tiny`." in report(project)


def test_a_failure_removes_the_runs_old_numbers(project, executed, capsys):
    cli.main(["reproduce"])
    set_parameters(project, "06_tiny", value=-1)
    assert cli.main(["reproduce"]) == 1
    assert str(project / "outputs/runs/06_tiny/log.txt") in capsys.readouterr().err
    assert cli.main(["reproduce", "--report-only"]) == 1
    assert ours(project).isna().tolist() == [False, True, True]
    assert "No result: the run 06_tiny failed." in report(project)


@pytest.mark.parametrize(
    ("rows", "message"),
    [(["first,n=1,DPO,rmse"], "first,n=1,DPO,u_rmse"), (ROWS["05_tiny_n1"] * 2, "repeats")],
)
def test_a_misnamed_or_repeated_cell_is_an_error(project, executed, capsys, rows, message):
    set_parameters(project, "05_tiny_n1", rows=rows)
    assert cli.main(["reproduce"]) == 1
    assert message in "".join(capsys.readouterr())


def test_the_report_flags_a_difference_until_it_has_a_reason(project, executed):
    set_parameters(project, "06_tiny", value=2.5e-5)
    set_parameters(project, "11_error_bound", value=0)
    assert cli.main(["reproduce"]) == 0
    text = report(project)
    assert "Of 3 informative cells, 1 agree" in text
    assert "no reason given: 2" in text
    assert "Of 1 tests of the paper's claims, 0 hold" in text  # there is no claims.yaml
    assert "| The bound holds | | | 11_error_bound | **does not hold** |" in " ".join(text.split())
    assert "Tests of no listed claim: " not in text
    assert "| shift_se | 2.50e-05 | 2.50e-01 |" in text
    assert str(project) not in text
    latex = (project / "outputs/tables/second.tex").read_text()
    assert r"a\_b \& 5\% & DPO & $2.50\times10^{-5}$$^\dagger$ \\" in latex

    shutil.rmtree(project / "outputs/runs")
    (project / "params/reasons.yaml").write_text("- {table: [f*, sec*, third], reason: Luck.}")
    assert cli.main(["reproduce", "--report-only"]) == 0
    assert len(executed) == 3
    assert "no reason given" not in report(project)
    assert "Out of date" not in report(project)
    comparison = pd.read_csv(project / "outputs/comparison.csv", keep_default_na=False)
    assert comparison[["verdict", "reason"]].values.tolist() == [
        ["agrees", ""],
        *[["differs", "Luck."]] * 2,
    ]


def test_a_reason_quotes_this_runs_figures_also_after_one_table(project, executed):
    reason = "It is {{evidence, n=1, DPO, spread, .2f}}, not {x}."
    (project / "params/reasons.yaml").write_text(json.dumps([{"table": "*", "reason": reason}]))
    set_parameters(project, "06_tiny", value=5)
    assert cli.main(["reproduce"]) == 0
    assert "which no run has recorded, in: `second`, `third`" in report(project)
    for value in (5, 7):
        rows = [*ROWS["06_tiny"], "evidence,n=1,DPO,spread"]
        set_parameters(project, "06_tiny", value=value, rows=rows)
        assert cli.main(["reproduce", "--table", "second"]) == 0
        assert f"It is {value}.00, not {{x}}." in (project / "outputs/comparison.csv").read_text()
        assert "no run has recorded" not in report(project)


def test_the_report_counts_claims_by_kind_and_flags_what_is_unmatched(project, executed, capsys):
    def claim(kind, section, tests=None, **more):
        return {
            "claim": f"Claim {section}.",
            "section": section,
            "kind": kind,
            "tests": tests,
            **more,
        }

    claims = [
        claim("theorem", "A", {"11_*": ["The bound holds"]}),
        claim("empirical", "B", {"06_*": ["it wins"]}, reason="By {{third, n=1, DPO, gain}}."),
        claim("empirical", "C", {"0*": ["it is fast"]}, reason="Not shown."),
        claim("construction", "D"),
    ]
    (project / "params/claims.yaml").write_text(json.dumps(claims))
    set_parameters(
        project, "05_tiny_n1", rows=[*ROWS["05_tiny_n1"], "claim,a,,it is fast", "claim,a,,stray"]
    )
    set_parameters(
        project, "06_tiny", value=0, rows=[*ROWS["06_tiny"], "claim,a,,it wins", "claim,b,,it wins"]
    )
    assert cli.main(["reproduce"]) == 0
    printed, text = capsys.readouterr().out, report(project)
    for line in (
        "empirical findings, 0 of 2 (1 not tested); rates and bounds of theorems, 1 of 1; "
        "true by construction, 0 of 1 (1 not tested).",
        "Listed tests with no result: 1, from: `06_tiny`.",
        "Tests of no listed claim: 1, from: `05_tiny_n1`.",
        "Claims with no test, and no reason why, in: `D`.",
    ):
        assert line in printed and line in text
    assert "- **Claim B.** (B; does not hold) By 0." in text and "Not shown" not in text
    assert "it wins (**06 a fails**, **06 b fails**)" in text


def test_the_figure_is_redrawn_alike_and_survives_having_no_result(project, executed):
    figure = project / "outputs/comparison.png"
    assert cli.main(["reproduce", "--table", "first"]) == 0
    partial = figure.read_bytes()
    figure.unlink()
    with matplotlib.rc_context({"font.size": 20, "savefig.dpi": 30}):
        cli.main(["reproduce", "--report-only"])
    assert figure.read_bytes() == partial and partial.startswith(b"\x89PNG")
    assert "](comparison.png)" in report(project)
    set_parameters(project, "05_tiny_n1", value=-1)
    assert cli.main(["reproduce", "--table", "first"]) == 1
    assert figure.read_bytes() != partial
    assert "Of 3 informative cells, 0 agree" in report(project)
    header = (project / "outputs/comparison.csv").read_text().splitlines()[0]
    assert header == "table,case,method,metric,paper,ours,verdict,reason,informative"


def test_bad_input_stops_before_any_run(project, executed, capsys):
    assert cli.main(["reproduce", "--table", "fourth"]) == 2
    assert "choose from first, second, third" in capsys.readouterr().err
    assert cli.main(["reproduce", "--report-only"]) == 2
    assert "no finished run" in capsys.readouterr().err
    assert cli.main(["reproduce", "--jobs", "0"]) == 2
    assert "--jobs must be a whole number of at least 1" in capsys.readouterr().err
    (project / "params/claims.yaml").write_text("- claim: It works.")
    assert cli.main(["reproduce"]) == 2
    assert "claims.yaml, entry 1" in capsys.readouterr().err
    (project / "params/claims.yaml").unlink()
    (project / "params/05_tiny_n1.yaml").unlink()
    assert cli.main(["reproduce"]) == 2
    assert "05_tiny_n1.yaml is missing" in capsys.readouterr().err
    assert executed == []


def test_a_copy_keeps_edits_and_reproduces(project, executed, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(cli, "shipped", lambda name: project / name)
    copy = tmp_path_factory.mktemp("copy")
    assert cli.main(["notebooks", str(copy)]) == 0
    assert cli.main(["notebooks", str(copy)]) == 0
    set_parameters(copy, "06_tiny", value=2)
    assert cli.main(["notebooks", str(copy)]) == 2
    monkeypatch.chdir(copy / "notebooks")
    assert cli.main(["reproduce"]) == 0
    assert ours(copy).tolist() == [1, 2, 2]

    assert cli.main(["notebooks", str(copy), "--force"]) == 0
    assert cli.main(["reproduce", "--output-dir", str(project / "outputs")]) == 0
    assert ours(project).tolist() == [1, 1, 1]


@pytest.mark.slow
def test_a_run_json_in_another_folder_fails_the_run(project, capsys):
    astray = CODE.replace('folder / "run.json"', 'folder.parent / "run.json"')
    write_notebook(project / "notebooks/05_tiny.ipynb", code=astray)
    assert cli.main(["reproduce", "--table", "first"]) == 1
    assert "run.json beside it" in capsys.readouterr().out


@pytest.mark.slow
def test_a_killed_command_leaves_no_kernel_and_goes_on(project, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "4")
    monkeypatch.setenv("PATH", os.defpath)
    started = project / "pid"
    set_parameters(project, "05_tiny_n1", hang=str(started))
    arguments = ["reproduce", "--jobs", "1", "--table", "first", "--table", "second"]
    script = "from pgdpo_lib.reproduce.cli import main; main()"
    with subprocess.Popen([sys.executable, "-c", script, *arguments]) as command:
        try:
            wait_until(started.exists)
        finally:
            command.send_signal(signal.SIGKILL)
    wait_until(lambda: has_ended(int(started.read_text())))
    runs = project / "outputs/runs"
    assert list(runs.glob("*/finished.json")) == [runs / "06_tiny/finished.json"]
    receipt = (runs / "06_tiny/finished.json").read_text()

    assert cli.main(arguments) == 0
    assert (runs / "06_tiny/finished.json").read_text() == receipt
    assert ours(project)[["first", "second"]].tolist() == [1, 1]
    run = json.loads((runs / "05_tiny_n1/run.json").read_text())
    assert run == {"hardware": {"threads": "1"}, "python": sys.executable}


def local_cluster():
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,  # spares a second import of torch; messages still go over TCP
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture(scope="module")
def scheduler():
    with local_cluster() as local:
        yield local.scheduler_address


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["scheduler", "worker"])
def test_a_lost_cluster_stops_the_command_and_finished_runs_stay(
    project, monkeypatch, capsys, lost
):
    started, receipt = project / "pid", project / "outputs/runs/06_tiny/finished.json"
    set_parameters(project, "05_tiny_n1", hang=str(started))
    monkeypatch.setattr(on_cluster, "_PATIENCE_SECONDS", 3)
    arguments = ["reproduce", "--table", "first", "--table", "second"]
    brief = pytest.importorskip("dask").config.set({"distributed.comm.timeouts.connect": "3s"})
    with brief, local_cluster() as local, ThreadPoolExecutor(1) as thread:
        command = thread.submit(cli.main, [*arguments, "--scheduler", local.scheduler_address])
        wait_until(lambda: (started.exists() and receipt.exists()) or command.done())
        if lost == "scheduler":
            local.sync(local.scheduler.close)
        else:
            local.sync(local.workers[0].close, executor_wait=False)
        assert command.result(timeout=90) == 2
        if not has_ended(kernel := int(started.read_text())):
            os.kill(kernel, signal.SIGKILL)
    assert re.search(f"{lost}.* 1 of 2 runs to go", capsys.readouterr().err)
    assert cli.main(arguments) == 0
    assert "1 to run, 1 finished" in capsys.readouterr().out


@pytest.mark.slow
def test_a_cluster_returns_results_and_the_log_of_a_failure(project, scheduler):
    set_parameters(project, "05_tiny_n1", value=2)
    set_parameters(project, "06_tiny", value=-1)
    tables = ["--table", "first", "--table", "second"]
    assert cli.main(["reproduce", "--scheduler", scheduler, *tables]) == 1
    assert ours(project)["first"] == 2
    assert "a negative value" in (project / "outputs/runs/06_tiny/log.txt").read_text()


@pytest.mark.slow
def test_a_worker_stops_its_kernel_when_the_client_leaves(project, scheduler):
    started = project / "pid"
    set_parameters(project, "06_tiny", hang=str(started))
    job = load_job(project, "06_tiny", library_fingerprint())
    with on_cluster.connect(scheduler, job.library) as client:
        future = client.submit(on_cluster._execute_on_worker, job)
        wait_until(lambda: started.exists() or future.done())
    wait_until(lambda: has_ended(int(started.read_text())))


@pytest.mark.slow
def test_a_worker_with_another_library_is_refused(project, scheduler, monkeypatch, capsys):
    job = load_job(project, "06_tiny", library_fingerprint())
    with on_cluster.connect(scheduler, job.library) as client:
        [(_, outcome)] = on_cluster.run_on_cluster([replace(job, library="other")], client)
    assert "library differs" in outcome.error

    monkeypatch.setattr(workflow, "library_fingerprint", lambda: "other")
    assert cli.main(["reproduce", "--scheduler", scheduler]) == 2
    assert "library differs" in capsys.readouterr().err
