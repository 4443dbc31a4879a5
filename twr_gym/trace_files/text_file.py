"""A text file in any encoding, plain or gzipped."""

import codecs
import gzip
import io
import zlib
from pathlib import Path
from typing import IO

from ..checks import InputError
from .table import check_size

MAX_UNPACKED = 10**9
_HEAD_BYTES, _PIECE_BYTES = 65_536, 2**20


class TextFile:
    """`size` is in bytes, after unpacking."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            self._gzipped = file.read(2) == b"\x1f\x8b"
        self.size = self._unpacked_size() if self._gzipped else path.stat().st_size
        with self._open_bytes() as file:
            self._encoding = self._encoding_of(file.read(_HEAD_BYTES))

    def open(self) -> IO[str]:
        return io.TextIOWrapper(self._open_bytes(), self._encoding, errors="replace")

    def _open_bytes(self) -> io.BufferedReader | gzip.GzipFile:
        return gzip.open(self.path) if self._gzipped else self.path.open("rb")

    def _unpacked_size(self) -> int:
        """The size that a gzip states can be wrong, so this counts, piece by piece and up to the limit."""
        size = 0
        try:
            with self._open_bytes() as file:
                while size <= MAX_UNPACKED and (piece := file.read(_PIECE_BYTES)):
                    size += len(piece)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{self.path} is a damaged gzip: {error}") from None
        check_size(self.path, size, MAX_UNPACKED, "an unpacked gzip", "at least ")
        return size

    def _encoding_of(self, head: bytes) -> str:
        if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x80")):
            raise InputError(
                f"{self.path} is an archive, an old or locked workbook, or a pickle; "
                "save it as CSV, .xlsx or .npy"
            )
        if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
            return "utf-32"
        if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            return "utf-16"
        if b"\0" in head:
            even, odd = head[::2].count(0), head[1::2].count(0)
            if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
                remedy = "unpack it first" if self._gzipped else "save it as CSV or .npy"
                raise InputError(f"{self.path} is not a text file; {remedy}")
            return "utf-16-be" if even > odd else "utf-16-le"
        try:
            codecs.getincrementaldecoder("utf-8")().decode(head)
        except UnicodeDecodeError:
            return "cp1252"  # a wrong guess can garble a name, never a number
        return "utf-8-sig"
