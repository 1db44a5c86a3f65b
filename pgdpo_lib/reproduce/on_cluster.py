"""Run jobs on a Dask cluster. Notebooks go out and results come back as messages, not files."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from pgdpo_lib.reproduce.finished_runs import LOG
from pgdpo_lib.reproduce.job_definition import Job, Outcome, library_fingerprint
from pgdpo_lib.reproduce.on_cores import Outcomes, execute

try:
    import distributed
except ImportError as error:
    raise ValueError("--scheduler needs Dask: install pgdpo's extra `cluster`") from error

_PATIENCE_SECONDS = 10
_POLL_SECONDS = 0.25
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
            names = ", ".join(others)
            raise ValueError(f"--scheduler: the library differs on {names}; {_SAME_VERSION}")
        yield client


def run_on_cluster(jobs: list[Job], client: distributed.Client) -> Outcomes:
    """Submit the jobs, earlier ones at a higher priority, and yield each as it ends."""
    submit = partial(client.submit, _execute_on_worker, pure=False)
    futures = {submit(job, priority=-place): job for place, job in enumerate(jobs)}
    last_seen = time.monotonic()
    while futures:
        time.sleep(_POLL_SECONDS)
        for future in [future for future in futures if future.status in ("finished", "error")]:
            try:
                outcome = future.result(timeout=_PATIENCE_SECONDS)
            except (TimeoutError, CancelledError):  # lost with its worker or the scheduler
                continue
            except Exception as error:  # a run that kills its worker must not end the others
                outcome = Outcome(f"the cluster could not run it: {error!r}")
            yield futures.pop(future), outcome
        if not (fault := _fault(client, futures)):
            last_seen = time.monotonic()
        elif futures and time.monotonic() - last_seen > _PATIENCE_SECONDS:  # a worker may restart
            cause = f"{fault}, with {len(futures)} of {len(jobs)} runs to go"
            advice = "Finished runs are kept, and the same command goes on from here"
            raise ConnectionError(f"--scheduler: {cause}. {advice}")


def _fault(client: distributed.Client, futures: Iterable[distributed.Future]) -> str:
    """Why no run can end now, or nothing. Dask itself would wait for ever."""
    if any(future.cancelled() for future in futures):
        return "the scheduler has stopped, or has dropped the runs"
    try:
        workers = client.sync(client.scheduler.ncores, callback_timeout=_PATIENCE_SECONDS)
    except Exception:  # which one depends on how far the client has got in closing
        return "the scheduler does not answer"
    return "" if workers else "the last worker has left"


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
