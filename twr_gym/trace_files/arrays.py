"""NumPy and MATLAB files. No pickle is ever loaded."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..checks import InputError
from .table import MAX_ROWS, Table, check_size, fold, is_wide

MAX_UNPACKED = 10**9
_MAX_COLUMNS = 1000
_SLICE = re.compile(r"(.*)\[((?:\s*-?\d+\s*,)*\s*:\s*(?:,\s*-?\d+\s*)*)\]")
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15


class ArrayTable(Table):
    """Columns that are 1-D arrays, and may differ in length. A slice of any of `arrays` gives one more."""

    def __init__(
        self, path: Path, columns: list[np.ndarray], names: list[str] | None, arrays: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(path, list(map(_series, columns)), names or [], "row")
        self._arrays = arrays
        if not columns and not arrays:
            raise InputError(f"{path} holds no series; it needs a vector or a matrix")

    def listing(self) -> str:
        slices = [
            f"slices of {name or 'an array'}, of shape {array.shape}, such as {name}[{_example(array.shape)}]"
            for name, array in self._arrays.items()
            if array.ndim > 2 or min(array.shape) > _MAX_COLUMNS
        ]
        return ", ".join([super().listing()] * bool(self.width) + slices[:20])

    def index(self, column: object) -> int:
        if not (match := _SLICE.fullmatch(str(column).strip())):
            return super().index(column)
        found = [name for name in self._arrays if not name or f".{fold(name)}".endswith(f".{fold(match[1])}")]
        if len(found) != 1:
            return super().index(column)
        array = self._arrays[found[0]]
        try:
            series = array[tuple(slice(None) if ":" in part else int(part) for part in match[2].split(","))]
        except IndexError:
            series = array
        if series.ndim != 1:
            raise InputError(
                f"{self.path}: {column} is no series of the shape {array.shape}; give a colon for the "
                f"slots and an index from 0 for each other axis, as in {match[1]}[{_example(array.shape)}]"
            )
        self.headers = [[*(self.headers[0] if self.headers else [""] * len(self._columns)), str(column)]]
        self._columns.append(_series(series))
        return len(self._columns) - 1


def _series(column: np.ndarray) -> pd.Series:
    """Cells that are no single values become their text, which is refused if that column is read."""
    if column.ndim != 1 or column.dtype.kind in "SV":
        column = column.astype(str) if column.dtype.kind == "S" else np.full(len(column), "an array")
    return pd.Series(column.astype(column.dtype.newbyteorder("="), copy=False), copy=False)


def npy_table(path: Path) -> ArrayTable:
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise _unreadable(path, error) from None
    if not table.ndim or not table.size or max(table.shape) > MAX_ROWS:
        raise InputError(f"{path} must hold 1 to {MAX_ROWS:,} slots in an array, got shape {table.shape}")
    if names := table.dtype.names:
        return ArrayTable(path, [table[name] for name in names], list(names), {})
    if table.ndim > 2:
        return ArrayTable(path, [], None, {"": table})
    matrix = table.reshape(len(table), -1)
    return ArrayTable(path, list(matrix if is_wide(path, *matrix.shape) else matrix.T), None, {"": table})


def npz_table(path: Path, unpacked: int) -> ArrayTable:
    check_size(path, unpacked, MAX_UNPACKED, "an unpacked .npz")
    try:
        with np.load(path, allow_pickle=False) as archive:
            variables = dict(archive)
    except (ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error) as error:
        raise _unreadable(path, error) from None
    return _of_variables(path, variables)


def mat_table(path: Path) -> ArrayTable:
    from scipy.io import loadmat

    try:
        size = _matlab_unpacked_size(path)
        variables = {} if size > MAX_UNPACKED else loadmat(path, appendmat=False, simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise InputError(f"{path} is damaged, or is no MATLAB file up to v7: {error}") from None
    check_size(path, size, MAX_UNPACKED, "an unpacked .mat")
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return _of_variables(path, own)


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path} is damaged or holds pickled objects, which are not loaded: {error}")


def _of_variables(path: Path, variables: Mapping[str, object]) -> ArrayTable:
    """A vector is the column `name`, and a matrix gives `name[0]`, `name[1]`, … along its longer side."""
    arrays, columns = dict(_arrays(variables, "")), {}
    for name, array in arrays.items():
        array = array.squeeze()
        if array.ndim == 1:
            columns[name] = array
        elif array.ndim == 2 and min(array.shape) <= _MAX_COLUMNS:
            wide = is_wide(path, *array.shape) or len(array) < array.shape[1]
            columns |= {f"{name}[{index}]": each for index, each in enumerate(array if wide else array.T)}
    return ArrayTable(path, list(columns.values()), list(columns), arrays)


def _arrays(value: object, name: str) -> Iterator[tuple[str, np.ndarray]]:
    """A struct gives `name.field`, and an array of structs or cells `name[0]`, `name[1]`, …"""
    if isinstance(value, np.ndarray) and value.dtype.names:
        value = {field: value[field] for field in value.dtype.names}
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = _by_field(list(value) if isinstance(value, list) else list(value.flat))
    if isinstance(value, Mapping):
        for key, inner in value.items():
            inner_name = f"{name}[{key}]" if isinstance(key, int) else f"{name}.{key}".lstrip(".")
            yield from _arrays(inner, inner_name)
    elif isinstance(value, np.ndarray) and value.size > 1:
        yield name, value


def _by_field(elements: list[Any]) -> Mapping[Any, object] | np.ndarray:
    """Elements that are single values, or structs of them, are the slots."""
    if all(map(np.isscalar, elements)):
        return np.array(elements)
    if all(
        isinstance(each, dict) and all(np.size(value) <= 1 for value in each.values()) for each in elements
    ):
        # MATLAB leaves a field that was never set empty.
        return {
            key: np.array([each[key] if np.size(each[key]) else np.nan for each in elements])
            for key in elements[0]
        }
    return dict(enumerate(elements[:_MAX_COLUMNS]))


def _example(shape: tuple[int, ...]) -> str:
    return ",".join(":" if axis == np.argmax(shape) else "0" for axis in range(len(shape)))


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
