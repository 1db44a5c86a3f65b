"""Run jobs on a Dask cluster. Notebooks go out and results come back as messages, not files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pgdpo_lib.reproduce.finished_runs import LOG
from pgdpo_lib.reproduce.job_definition import Job, Outcome, library_fingerprint
from pgdpo_lib.reproduce.on_cores import Outcomes, execute

try:
    import distributed
except ImportError as error:
    raise ValueError("--scheduler needs Dask: install pgdpo's extra `cluster`") from error

_PATIENCE_SECONDS = 10
_SAME_VERSION = "install the same version of pgdpo on every worker"


@contextmanager
def connect(address: str, library: str) -> Iterator[distributed.Client]:
    """A client of the scheduler at `address`, once its workers have shown the same library."""
    try:
        client = distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"--scheduler: cannot reach {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
        except TimeoutError as error:
            raise ValueError(f"--scheduler: {address} has no workers") from error
        try:
            libraries = client.run(library_fingerprint)
        except ImportError as error:
            raise ValueError(f"--scheduler: {error} on a worker; {_SAME_VERSION}") from error
        if others := [worker for worker, theirs in libraries.items() if theirs != library]:
            raise ValueError(
                f"--scheduler: the library differs on {', '.join(others)}; {_SAME_VERSION}"
            )
        yield client


def run_on_cluster(jobs: list[Job], client: distributed.Client) -> Outcomes:
    """Submit the jobs, earlier ones at a higher priority, and yield each as it ends."""
    futures = {
        client.submit(_execute_on_worker, job, priority=-place, pure=False): job
        for place, job in enumerate(jobs)
    }
    for future in distributed.as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # a lost worker, say, must not end the other runs
            outcome = Outcome(f"the cluster could not run it: {error!r}")
        yield futures[future], outcome


def _execute_on_worker(job: Job) -> Outcome:
    # Checked again for each job, because workers can join after `connect` has looked.
    if library_fingerprint() != job.library:
        return Outcome(f"the worker's library differs; {_SAME_VERSION}")
    worker = distributed.get_worker()
    task = worker.state.tasks[worker.get_current_task()]

    def cancelled() -> bool:
        # Dask cannot interrupt a running task. It only marks it when the client has gone.
        return bool(task.state == "cancelled")

    with tempfile.TemporaryDirectory(prefix="pgdpo-log-") as folder:
        log = Path(folder) / LOG
        outcome = execute(job, log, Path.cwd(), cancelled)
        return replace(outcome, files={**outcome.files, LOG: log.read_bytes()})
