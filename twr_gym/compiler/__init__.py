"""Compiling with Numba, and its disk cache."""

from .kernel import Kernel, allocating, compilable

__all__ = ["Kernel", "allocating", "compilable"]
