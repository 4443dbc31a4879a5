"""Keep one kernel's files in Numba's disk cache sound, and remove those of its earlier versions."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType


class CacheEntry:
    """`name` is the kernel's identity, and then the `version` of its code."""

    def __init__(self, function: FunctionType, processor: str, version: str) -> None:
        identity = repr([sys.implementation.cache_tag, processor, _bound_names(function)])
        self._kernel = f"{function.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
        self._source = Path(function.__code__.co_filename)
        self.name = f"{self._kernel}_{version}"

    @contextmanager
    def in_use(self, cache_path: str) -> Iterator[None]:
        """Numba would run damaged machine code, so files that do not match their checksum go first."""
        folder = Path(cache_path)
        checksum = folder / f"{self._source.stem}.{self.name}.nbs"
        before = self._digest(folder)
        if not checksum.exists() or checksum.read_bytes() != before:
            for file in self._files(folder):
                file.unlink(missing_ok=True)
            before = b""
        yield
        with suppress(OSError):  # another process may be at the same files
            if (after := self._digest(folder)) != before:
                checksum.write_bytes(after)
                self._prune(folder)

    def _files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"*.{self.name}-*.nb[ic]"))

    def _digest(self, folder: Path) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files(folder))).digest()

    def _prune(self, folder: Path) -> None:
        """Other versions of this kernel, and whatever was compiled before its file was last edited."""
        for file in folder.glob(f"{self._source.stem}.*.nb[ics]"):
            outdated = self._kernel in file.name or file.stat().st_mtime < self._source.stat().st_mtime
            if outdated and self.name not in file.name:
                file.unlink(missing_ok=True)


def _bound_names(function: FunctionType) -> list[object]:
    """Kernels that one factory makes differ in the functions that they are bound to."""
    bound = [cell.cell_contents for cell in function.__closure__ or ()]
    inner = [_bound_names(each) for each in bound if isinstance(each, FunctionType) and each is not function]
    return [function.__module__, function.__qualname__, *inner]
