"""NumPy and MATLAB files. No pickle is ever loaded."""

import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ..checks import InputError
from .table import MAX_ROWS, Request, Series, Table, check_size

MAX_UNPACKED = 10**9
_MAX_COLUMNS = 1000
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


class ArrayTable(Table):
    """Columns that are 1-D arrays. Those of different variables may differ in length."""

    place = "row"

    def __init__(self, path: Path, columns: list[np.ndarray], names: list[str] | None) -> None:
        if not columns:
            raise InputError(f"{path} holds no series; it needs a vector, or a matrix with one row per slot")
        self.path, self._columns = path, columns
        self.headers = [names] if names else []
        self.width = self.filled = len(columns)

    def labels(self, index: int) -> list[str]:
        return [
            label.decode() if isinstance(label, bytes) else str(label)
            for label in self._columns[index].tolist()
        ]

    def numbers(self, index: int, request: Request) -> Series:
        column = self._columns[index]
        if column.dtype.kind not in "fiuc" or column.ndim != 1:
            raise InputError(f"{self.path} must hold one number per row, got {column.dtype} {column.shape}")
        values = np.array(column, dtype=complex if column.dtype.kind == "c" else float)
        if request.keep is None:
            return Series(values, range(len(values)), {})
        if len(request.keep) != len(values):
            raise InputError(
                f"{self.path}: the filter has {len(request.keep)} rows, "
                f"but {self.title(index)} has {len(values)}"
            )
        return Series(values[request.keep], np.flatnonzero(request.keep), {})


def npy_table(path: Path) -> ArrayTable:
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise _unreadable(path, error) from None
    if table.ndim not in (1, 2) or not table.size or len(table) > MAX_ROWS:
        raise InputError(f"{path} must hold 1 to {MAX_ROWS:,} rows in a 1-D or 2-D array, got {table.shape}")
    if names := table.dtype.names:
        return ArrayTable(path, [table[name] for name in names], list(names))
    if len(table) <= 3 and table.size // len(table) > 16:
        raise InputError(f"{path} has shape {table.shape}, which is ambiguous; save it with one row per slot")
    return ArrayTable(path, list(table.reshape(len(table), -1).T), None)


def npz_table(path: Path, unpacked: int) -> ArrayTable:
    check_size(path, unpacked, MAX_UNPACKED, "an unpacked .npz")
    try:
        with np.load(path, allow_pickle=False) as archive:
            return _of_variables(path, dict(archive))
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise _unreadable(path, error) from None


def mat_table(path: Path) -> ArrayTable:
    from scipy.io import loadmat

    try:
        size = _matlab_unpacked_size(path)
        variables = {} if size > MAX_UNPACKED else loadmat(path, appendmat=False, simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError(f"{path} is damaged, or is no MATLAB file up to v7: {error}") from None
    check_size(path, size, MAX_UNPACKED, "an unpacked .mat")
    return _of_variables(
        path, {name: value for name, value in variables.items() if not name.startswith("__")}
    )


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or holds pickled objects, which are not loaded: {error}")


def _of_variables(path: Path, variables: Mapping[str, object]) -> ArrayTable:
    columns = dict(_columns(variables, ""))
    return ArrayTable(path, list(columns.values()), list(columns))


def _columns(variables: Mapping[str, object], prefix: str) -> Iterator[tuple[str, np.ndarray]]:
    """A vector is `name`, a matrix gives `name[0]`, `name[1]`, …, and a struct gives `name.field`."""
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, Mapping):
            yield from _columns(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.size > 1:
            value = value.squeeze()
            if value.ndim == 1:
                yield prefix + name, value
            elif value.ndim == 2 and min(value.shape) <= _MAX_COLUMNS:
                # Slots run along the longer side.
                series = value.T if len(value) >= value.shape[1] else value
                yield from ((f"{prefix}{name}[{index}]", column) for index, column in enumerate(series))


def _matlab_unpacked_size(path: Path) -> int:
    """Each variable begins with its size, so a compressed one need not be unpacked to learn it."""
    total = 0
    with path.open("rb") as file:
        header = file.read(_MATLAB_HEADER)
        if not header.startswith(b"MATLAB"):  # version 4 has no header and no compression
            return path.stat().st_size
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if kind == _MATLAB_COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size))[1]
            total += size
            file.seek(end)
    return total
