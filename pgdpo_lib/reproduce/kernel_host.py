"""A script that runs one notebook through papermill, and dies with whoever started it.

The starter holds our standard input open. However it ends, even by SIGKILL, the pipe closes; we
then take the kernel down and remove the scratch folder. The script imports nothing from the
library, so that it does not load torch a second time beside the kernel.
"""

import contextlib
import json
import os
import shutil
import sys
import threading
from pathlib import Path

import papermill
import psutil


def _die_with_starter(scratch: Path) -> None:
    os.read(sys.stdin.fileno(), 1)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)


def _register_this_interpreter(scratch: Path) -> None:
    """Outrank any other kernel called python3, whether or not our environment is activated."""
    folder = scratch / "kernels" / "python3"
    folder.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "Python 3", "language": "python"}
    (folder / "kernel.json").write_text(json.dumps(spec))
    os.environ["JUPYTER_PATH"] = str(scratch)


def _main(scratch: Path) -> None:
    threading.Thread(target=_die_with_starter, args=[scratch], daemon=True).start()
    _register_this_interpreter(scratch)
    parameters = json.loads((scratch / "parameters.json").read_text())
    papermill.execute_notebook(
        scratch / "input.ipynb",
        scratch / "executed.ipynb",
        parameters={**parameters, "output_dir": str(scratch / "output")},
        kernel_name="python3",
        stdout_file=sys.stdout,
        stderr_file=sys.stderr,
    )


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
