"""Atomic writes, output folders and versioned JSON."""

import errno
import hashlib
import json
import os
import platform
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from twr_gym.checks import InputError

_PACKAGES = ("twr-gym", "gymnasium", "numpy", "scipy", "numba", "stable-baselines3", "sb3-contrib", "torch")
_LONGEST_NAME = 200
# A full disk or quota, which is not the user's mistake.
DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def package_versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: _version(name) for name in _PACKAGES}


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # theory, baselines and saved agents work without the learning packages
        return "not installed"


@contextmanager
def _draft(folder: Path, target: Path) -> Iterator[Path]:
    """A hidden path in `folder`, which is gone afterwards. An error names the `target` that it was for."""
    draft = folder / f".{uuid.uuid4().hex}.tmp"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield draft
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(target)) from None
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        elif draft.exists():
            draft.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    real = path.resolve()  # what a link leads to is replaced, not the link
    with _draft(real.parent, path) as draft:
        with draft.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, real)


def write_folder(path: Path, files: Mapping[str, str | bytes]) -> None:
    """All files are on disk before any shows.

    A folder that exists may be a working folder or a mount, so it stays, and the files move in, in order.
    """
    real = path.resolve()
    exists = real.is_dir()
    with _draft(real if exists else real.parent, path) as draft:
        for name, content in files.items():
            write_file(draft / name, content)
        if exists:
            for name in files:
                os.replace(draft / name, real / name)
        else:
            os.replace(draft, real)


def as_json(kind: str, format_version: int, content: dict[str, Any]) -> str:
    document = {"format": kind, "format_version": format_version} | content
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def write_json(path: Path, kind: str, format_version: int, content: dict[str, Any]) -> None:
    write_file(path, as_json(kind, format_version, content))


def read_json(path: Path, kind: str, format_version: int) -> dict[str, Any]:
    """The content of a file from `write_json`, if it is of this kind and not from a later release."""
    try:
        document = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise InputError(f"{path} does not exist") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: not valid JSON ({error})") from None
    if not isinstance(document, dict) or document.pop("format", None) != kind:
        raise InputError(f"{path} is damaged or is not a {kind} file")
    found = document.pop("format_version", None)
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: format_version is {found!r}, expected {format_version}")
    if found > format_version:
        raise InputError(
            f"{path} has format version {found}, newer than {format_version}, which this release reads; "
            "upgrade twr-gym"
        )
    return document


def file_name(text: str) -> str:
    """A long text ends in its digest, as a name may have only 255 bytes."""
    name = re.sub(r"[^A-Za-z0-9.-]+", "_", text).strip("_.")
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[:100]}_{hashlib.sha256(text.encode()).hexdigest()[:12]}"


def is_taken(path: Path) -> bool:
    """Whether anything but an empty folder, or one with only abandoned drafts, stands at `path`."""
    if path.is_dir():
        return any(not entry.match(".*.tmp") for entry in path.iterdir())
    return path.exists()


def writable_folder(path: Path) -> Path:
    """Create the folder and prove that it takes files."""
    try:
        with _draft(path, path) as draft:  # `tempfile` retries for very long where Windows denies it
            draft.touch()
    except OSError as error:
        if error.errno in DISK_FAULTS:
            raise
        raise InputError(f"cannot write to {path} ({error.strerror}); give a writable folder") from None
    return path


def new_folder(path: Path) -> Path:
    """A writable folder that holds nothing yet."""
    if path.is_dir() and is_taken(path):
        raise InputError(f"{path} is not empty, and results are never overwritten; give a new folder")
    return writable_folder(path)
