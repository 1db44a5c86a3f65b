"""Execute jobs on this machine's cores, each in a subprocess that hands its files back as bytes."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from pgdpo_lib.reproduce.finished_runs import RunStore
from pgdpo_lib.reproduce.job_definition import Job, Outcome

Outcomes = Generator[tuple[Job, Outcome], None, None]

_HOST = Path(__file__).with_name("kernel_host.py")
# Sums are ordered differently on more threads, and results must not depend on the scheduling.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


def run_locally(jobs: list[Job], store: RunStore, cwd: Path, at_once: int) -> Outcomes:
    """Start the jobs in order and yield each as it ends. Closing the generator stops them all."""
    stop = threading.Event()

    def run(job: Job) -> Outcome:
        print(f"  started {job.name}\n", end="", flush=True)  # one write, as threads share it
        try:
            return execute(job, store.log(job), cwd, stop.is_set)
        except OSError as error:
            return Outcome(f"it could not be run: {error}")

    pool = ThreadPoolExecutor(at_once)
    try:
        futures = {pool.submit(run, job): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()


def execute(job: Job, log: Path, cwd: Path, cancelled: Callable[[], bool]) -> Outcome:
    """Run `job` in a scratch folder of its own, writing to `log` as it goes."""
    started = time.monotonic()
    with tempfile.TemporaryDirectory(prefix="pgdpo-") as folder:
        scratch = Path(folder)
        (scratch / "input.ipynb").write_text(job.notebook, encoding="utf-8")
        (scratch / "parameters.json").write_text(job.parameters, encoding="utf-8")
        status = _run_host(scratch, log, cwd, cancelled)

        paths = list(scratch.glob("executed.ipynb"))
        results = list(scratch.glob("output/**/results.csv"))
        error = None
        if status != 0:
            error = f"the notebook stopped (exit status {status})"
        elif len(results) != 1 or not results[0].with_name("run.json").exists():
            error = "the notebook must write one results.csv, and run.json beside it"
        else:
            paths += [results[0], results[0].with_name("run.json")]
        files = {path.name: path.read_bytes() for path in paths}
    return Outcome(error, time.monotonic() - started, files)


def _run_host(scratch: Path, log: Path, cwd: Path, cancelled: Callable[[], bool]) -> int:
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("wb") as stream,
        subprocess.Popen(
            [sys.executable, "-u", _HOST, scratch],
            stdin=subprocess.PIPE,
            stdout=stream,
            stderr=subprocess.STDOUT,
            cwd=cwd,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C reaches us alone, and we stop the host in order
        ) as host,
    ):
        while host.poll() is None and not cancelled():
            time.sleep(0.1)
    # Leaving the block closed the host's input, which stops it, and waited for it.
    return host.returncode
