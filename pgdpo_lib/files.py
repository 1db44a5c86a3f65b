"""Where the project's files are, and how they are written and read safely."""

import io
import json
import os
import stat
import uuid
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

File = str | Path
Header = dict[str, Any]  # of an archive, as JSON
Arrays = dict[str, Any]  # numeric ones, by name

_PACKAGE = Path(__file__).resolve().parent
_INSTALLED = (_PACKAGE / "_shipped").is_dir()
_MAX_ARCHIVE_BYTES = 2**30


def shipped(name: str) -> Path:
    """The `notebooks` or `params` folder of the checkout, or its copy inside the wheel."""
    return (_PACKAGE / "_shipped" if _INSTALLED else _PACKAGE.parent) / name


def project_root() -> Path:
    """The folder that holds `outputs/`: the checkout, or where an installed copy is used."""
    if not _INSTALLED:
        return _PACKAGE.parent
    here = Path.cwd()
    return here.parent if here.name == "notebooks" and (here.parent / "params").is_dir() else here


def write_atomically(path: File, data: bytes | str) -> None:
    """Write so that a reader sees the old file or the new one, never a part.

    The file keeps its owner and permissions, and a symbolic link keeps pointing to it.
    """
    path = Path(os.path.realpath(Path(path).expanduser()))
    content = data.encode() if isinstance(data, str) else data
    old = path.stat() if path.exists() else None
    if old and not stat.S_ISREG(old.st_mode):  # a device or a pipe must not be replaced
        path.write_bytes(content)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with open(partial, "wb") as stream:
            if old:
                with suppress(OSError, AttributeError):  # not every user or system may
                    os.chown(partial, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
                os.chmod(partial, stat.S_IMODE(old.st_mode))
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def save_archive(path: File, kind: str, version: int, header: Header, arrays: Arrays) -> None:
    """Store numeric arrays and a JSON header, which carries the format and version, as `.npz`."""
    buffer = io.BytesIO()
    np.savez(buffer, header=json.dumps({"format": kind, "version": version, **header}), **arrays)
    write_atomically(path, buffer.getvalue())


def load_archive(path: File, kind: str, version: int) -> tuple[Header, Arrays]:
    """Read what `save_archive` wrote, up to `version`. No code in the file is run."""
    with open(Path(path).expanduser(), "rb") as stream:
        try:
            arrays = _stored_arrays(zipfile.ZipFile(stream))
            header = json.loads(str(arrays.pop("header")))
            found, found_version = header["format"], int(header["version"])
        except Exception as error:  # a wrong byte raises whatever the part that it hits leads to
            raise ValueError(f"path: {path} is damaged or is not a {kind} ({error})") from error
    if found != kind:
        raise ValueError(f"path: {path} holds a {found}, not a {kind}")
    if found_version > version:
        cause = f"has format version {found_version}, and this release reads up to {version}"
        raise ValueError(f"path: {path} {cause}: upgrade pgdpo")
    return header, arrays


def _stored_arrays(archive: zipfile.ZipFile) -> Arrays:
    members = archive.infolist()
    if sum(member.file_size for member in members) > _MAX_ARCHIVE_BYTES:
        raise ValueError("it unpacks to more than 1 GiB")
    arrays = {}
    for member in members:
        # A wrong length of a comment would hide the members after it.
        if member.comment or member.compress_type > zipfile.ZIP_DEFLATED:
            raise ValueError(f"{member.filename} is not packed as numpy packs it")
        with archive.open(member) as packed:
            content = packed.read(member.file_size + 1)  # to the end, where the checksum is tested
        array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
        arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def read_yaml(path: Path) -> Any:
    try:
        return yaml.safe_load(path.read_text(encoding="utf-8"))
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {error}") from error
