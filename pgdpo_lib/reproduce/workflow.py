"""`pgdpo reproduce`: run what is not yet finished, then write the tables and the report."""

import os
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext, suppress
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from pgdpo_lib.checks import whole
from pgdpo_lib.files import write_atomically
from pgdpo_lib.notebook.published import KEY, PROSE, load_published
from pgdpo_lib.reproduce import agreement, report
from pgdpo_lib.reproduce.claims import load_claims, match_tests
from pgdpo_lib.reproduce.comparison import compare, write_tables
from pgdpo_lib.reproduce.finished_runs import RunStore
from pgdpo_lib.reproduce.job_definition import Job, library_fingerprint, load_job, run_names
from pgdpo_lib.reproduce.ledger import Ledger
from pgdpo_lib.reproduce.on_cores import run_locally
from pgdpo_lib.reproduce.reasons import load_reasons


def reproduce(root: Path, options: Namespace) -> bool:
    """Reproduce the tables that the command's `options` name, or all, from the project in `root`.

    Returns whether every run succeeded and every cell that was asked for has a result.
    """
    tables, force, report_only = options.tables, options.force, options.report_only
    if force and report_only:
        raise ValueError("--force repeats runs, so it cannot go with --report-only")
    at_once = _usable_cores() if options.jobs is None else whole("--jobs", options.jobs)
    outputs = (options.output_dir or root / "outputs").expanduser().resolve()
    # Read everything first, so that a typo stops the command now and not after the runs.
    published = load_published(root / "params")
    load_reasons(root / "params" / "reasons.yaml")
    load_claims(root / "params" / "claims.yaml")
    Ledger.load(outputs)
    wanted = _runs_for(published, tables)
    selected = _load_jobs(root, wanted, skip_broken=report_only)
    store = RunStore(outputs / "runs")
    store.folder.mkdir(parents=True, exist_ok=True)

    failed: list[Job] = []
    if not report_only:
        pending = [job for job in selected if force or store.finished(job) is None]
        print(f"{len(pending)} to run, {len(selected) - len(pending)} finished and unchanged.")
        if pending:
            failed = _run(pending, store, root, at_once, options.scheduler)

    # Read again: the runs take a while, and reasons or other tables may have changed meanwhile.
    ledger = Ledger.load(outputs)
    for job in selected:
        finished = store.finished(job)
        if finished is not None or job in failed:
            ledger.record(job.name, finished, tables)
    if not ledger.receipts:
        raise ValueError(f"{outputs} holds no finished run to report: run `pgdpo reproduce` first")
    comparison = _write_all(root, outputs, published, ledger)

    asked = comparison[comparison["table"].isin(tables)] if tables else comparison
    missing = asked[asked["missing"]]
    for run, cells in missing.groupby("run"):
        if run in ledger.receipts and not ledger.failed(str(run)):
            example = ",".join(cells[KEY].iloc[0])
            print(f"{run} gave no row for {len(cells)} cells, such as {example}", file=sys.stderr)
    for job in failed:
        print(f"{job.name} failed: see {store.log(job)}", file=sys.stderr)
    return missing.empty and not any(ledger.failed(name) for name in wanted)


def _runs_for(published: pd.DataFrame, tables: Sequence[str]) -> list[str]:
    known = [table for table in published["table"].unique() if table != PROSE]
    if unknown := [table for table in tables if table not in known]:
        raise ValueError(f"--table: unknown table {unknown[0]!r}; choose from {', '.join(known)}")
    needed = set(published.loc[published["table"].isin(tables), "run"])
    return [name for name in run_names(published) if name in needed or not tables]


def _load_jobs(root: Path, names: list[str], skip_broken: bool) -> list[Job]:
    """A job that is not to be run only tells whether its old rows are current, so it may fail."""
    library, jobs = library_fingerprint(), []
    for name in names:
        with suppress(ValueError) if skip_broken else nullcontext():
            jobs.append(load_job(root, name, library))
    return jobs


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _run(
    jobs: list[Job], store: RunStore, root: Path, at_once: int, scheduler: str | None
) -> list[Job]:
    """Run the jobs and store each as it ends. Returns those that failed."""
    failed = []
    with ExitStack() as stack:
        if scheduler is None:
            where = f"{min(at_once, len(jobs))} at a time"
            outcomes = run_locally(jobs, store, root, at_once)
        else:
            from pgdpo_lib.reproduce import on_cluster  # Dask is optional

            where = "on a Dask cluster"
            client = stack.enter_context(on_cluster.connect(scheduler, jobs[0].library))
            outcomes = on_cluster.run_on_cluster(jobs, client)
        for job in jobs:
            store.forget(job)
        print(f"Running {where}. Logs go to {store.folder}.", flush=True)

        batch = {"started": datetime.now(UTC).isoformat(timespec="milliseconds"), "where": where}
        clock = time.monotonic()
        for done, (job, outcome) in enumerate(stack.enter_context(closing(outcomes)), 1):
            elapsed = time.monotonic() - clock
            error = store.save(job, outcome, {**batch, "elapsed_seconds": round(elapsed, 1)})
            news = f"finished in {outcome.seconds:.0f} s"
            if error is not None:
                failed.append(job)
                news = f"FAILED: {error}; see {store.log(job)}"
            print(f"[{done}/{len(jobs)}, {elapsed / 60:.1f} min] {job.name} {news}", flush=True)
    return failed


def _write_all(root: Path, outputs: Path, published: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    comparison = compare(published, ledger, load_reasons(root / "params" / "reasons.yaml"))
    # Fingerprinted afresh, to notice code that was edited while the runs went on.
    jobs = _load_jobs(root, run_names(published), skip_broken=True)
    outdated = ledger.outdated({job.name: job.fingerprint for job in jobs})
    claims = load_claims(root / "params" / "claims.yaml")
    tested, unlisted = match_tests(claims, ledger.rows, run_names(published))
    findings = report.Findings(comparison, tested, unlisted, ledger, outdated)
    ledger.save(outputs)
    write_tables(comparison, outputs)
    write_atomically(outputs / "comparison.png", agreement.draw(comparison))
    write_atomically(outputs / "README.md", report.render(findings, published))
    print(*findings.headlines(), *findings.warnings(), sep="\n")
    print(f"The report is {outputs / 'README.md'}.")
    return comparison
