"""Execute jobs on this machine's cores, each in a kernel of its own, and hand back their files."""

import json
import os
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from papermill import execute_notebook

from pgdpo_lib.reproduce.finished_runs import RunStore
from pgdpo_lib.reproduce.job_definition import Job, Outcome

Outcomes = Generator[tuple[Job, Outcome], None, None]
_Flag = Callable[[], bool]

_ENVIRONMENT = {
    # Sums are ordered differently on more threads, and results must not depend on the scheduling.
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")},
    "VECLIB_MAXIMUM_THREADS": "1",
    # glibc then reuses the memory of large arrays, instead of asking the system for it each time.
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
}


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


def execute(job: Job, log: Path, cwd: Path, cancelled: _Flag) -> Outcome:
    """Run `job` with a scratch folder of its own, writing to `log` as it goes."""
    started, error = time.monotonic(), None
    log.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="pgdpo-") as folder, log.open("w", encoding="utf-8") as stream:
        scratch = Path(folder)
        try:
            _run_notebook(job, scratch, stream, cwd, cancelled)
        except Exception as failure:  # of a cell or of the kernel: the other runs go on
            print(failure, file=stream)
            error = f"the notebook stopped ({type(failure).__name__})"
        results = list(scratch.glob("output/**/results.csv"))
        kept = [*results, *(run for path in results for run in path.parent.glob("run.json"))]
        if len(results) != 1 or len(kept) != 2:
            error = error or "the notebook must write one results.csv, and run.json beside it"
        files = {path.name: path.read_bytes() for path in (*kept, *scratch.glob("executed.ipynb"))}
    return Outcome(error, time.monotonic() - started, files)


def _run_notebook(job: Job, scratch: Path, log: TextIO, cwd: Path, cancelled: _Flag) -> None:
    """The kernel ends by itself if this process is killed, and Ctrl-C does not reach it."""
    source = scratch / "input.ipynb"
    source.write_text(job.notebook, encoding="utf-8")
    parameters = json.loads(job.parameters) | {"output_dir": str(scratch / "output")}
    processes = []

    class Launcher(AsyncKernelManager):
        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            # With no folder to search, python3 is this interpreter, even if it is not activated.
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            options |= {"cwd": cwd, "env": os.environ | _ENVIRONMENT, "stdout": log, "stderr": log}
            await super().start_kernel(**options)
            processes.append(self.provisioner.process)  # type: ignore[union-attr]

    files = {"output_path": scratch / "executed.ipynb", "stdout_file": log, "stderr_file": log}
    options = {"parameters": parameters, "kernel_name": "python3", "progress_bar": False, **files}
    with ThreadPoolExecutor(1) as thread:  # with its own event loop, which Dask's threads lack
        run = thread.submit(execute_notebook, source, kernel_manager_class=Launcher, **options)
        while wait([run], timeout=0.1).not_done:
            if processes and cancelled():
                processes[0].kill()
    run.result()
