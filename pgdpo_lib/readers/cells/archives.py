"""Unpack a file, without ever holding more than the limit."""

import bz2
import gzip
import io
import lzma
import zipfile
from typing import Any

from pgdpo_lib.checks import listing
from pgdpo_lib.readers.cells.grid import check_size

ZIP = b"PK\x03\x04"
_STREAMS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".dta", ".parquet")
_MOST_MEMBERS = 10_000


def unpacked(content: bytes) -> bytes:
    """Return the data file inside an archive. A workbook, itself an archive, stays whole."""
    for mark, opened in _STREAMS.items():
        if content.startswith(mark):
            content = read_within_limit(opened(io.BytesIO(content)))
    for _ in range(2):  # a zipped workbook is an archive in an archive
        if not content.startswith(ZIP):
            return content
        if content.count(b"PK\x01\x02") > _MOST_MEMBERS:
            raise ValueError(f"the archive holds more than {_MOST_MEMBERS:,} files")
        archive = zipfile.ZipFile(io.BytesIO(content))
        check_size(sum(member.file_size for member in archive.infolist()), "bytes", " unpacked")
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
        if _WORKBOOK_PARTS & set(names):
            return content
        tables = [name for name in names if name.lower().endswith(_TABLES)]
        tables = tables or [name for name in names if name.lower().endswith(".txt")]
        if len(tables) != 1:
            raise ValueError(f"an archive must hold one CSV file or workbook, not {listing(names)}")
        content = member_of(archive, tables[0])
    raise ValueError("the archive holds another archive: unpack it first")


def member_of(archive: zipfile.ZipFile, name: str) -> bytes:
    """The size that an archive states for a member may be false."""
    member = archive.getinfo(name)
    if member.compress_type != zipfile.ZIP_BZIP2:
        return read_within_limit(archive.open(member))
    # zipfile unpacks 4 kB at a time, which bzip2 can blow up to gigabytes. bz2 stops when told.
    packed = zipfile.ZipInfo(member.orig_filename)
    packed.header_offset, packed.flag_bits = member.header_offset, member.flag_bits
    packed.file_size = packed.compress_size = member.compress_size
    return read_within_limit(bz2.open(archive.open(packed)))


def read_within_limit(stream: Any) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(4096):
        content.write(piece.encode() if isinstance(piece, str) else piece)
        check_size(content.tell(), "bytes", " unpacked")
    return content.getvalue()
