"""The console script `pgdpo`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pgdpo_lib.files import project_root, shipped, write_atomically
from pgdpo_lib.reproduce.workflow import reproduce


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 a run failed or a cell has no result, 2 stopped, 130 interrupted."""
    options = _parser().parse_args(argv)
    try:
        if options.command == "notebooks":
            _copy_notebooks(options.folder, options.force)
            return 0
        return 0 if reproduce(_project_folder(), options) else 1
    except (ValueError, OSError) as error:
        print(f"pgdpo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\npgdpo: interrupted. The same command goes on from here.", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pgdpo", description="The paper, notebook by notebook.")
    commands = parser.add_subparsers(dest="command", required=True)

    copy = commands.add_parser("notebooks", help="copy the notebooks and params to a folder")
    copy.add_argument("folder", metavar="DIR", type=Path, help="gets DIR/notebooks and DIR/params")
    copy.add_argument("--force", action="store_true", help="overwrite files that you have edited")

    run = commands.add_parser("reproduce", help="regenerate the paper's tables and the report")
    option = run.add_argument
    repeated: Any = {"dest": "tables", "action": "append", "default": []}
    option("--table", metavar="NAME", **repeated, help="redo only this table; may be repeated")
    option("--output-dir", metavar="DIR", type=Path, help="default: outputs/, beside notebooks/")
    option("--force", action="store_true", help="repeat finished runs too")
    option = run.add_mutually_exclusive_group().add_argument
    option("--jobs", metavar="N", type=int, help="runs at a time (default: one for each core)")
    option("--scheduler", metavar="ADDRESS", help="send the runs to a Dask cluster")
    option("--report-only", action="store_true", help="run nothing; report the finished runs")
    return parser


def _project_folder() -> Path:
    """The copy of the notebooks that we stand in, or else the checkout."""
    for folder in (Path.cwd(), *Path.cwd().parents, project_root()):
        if (folder / "params" / "published.csv").is_file() and (folder / "notebooks").is_dir():
            return folder
    raise ValueError("no notebooks here: run `pgdpo notebooks DIR`, then this command in DIR")


def _copy_notebooks(folder: Path, force: bool) -> None:
    folder, contents = folder.expanduser(), {}
    for name in ("notebooks", "params"):
        source = shipped(name)
        for path in sorted(source.rglob("*")):
            parts = path.relative_to(source).parts
            if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
                contents[folder.joinpath(name, *parts)] = path.read_bytes()
    edited = [path for path in contents if path.exists() and path.read_bytes() != contents[path]]
    # Copy all or nothing: a notebook and its paired script must stay in step.
    if edited and not force:
        names = "".join(f"\n  {path}" for path in edited)
        cause = f"--force overwrites these files, which differ:{names}"
        raise ValueError(f"nothing was copied; {cause}")
    for path, data in contents.items():
        write_atomically(path, data)
    print(f"Copied {len(contents)} files to {folder / 'notebooks'} and {folder / 'params'}.")
    print(f"Start JupyterLab in {folder}, so that the links between the two folders work.")
