"""The `twr` command."""

from .command import main

__all__ = ["main"]
