"""Call a function that was compiled after the kernel that calls it."""

from typing import Any, NamedTuple


class Pointer(NamedTuple):
    """The `address` is valid while the `code` lives."""

    address: int
    code: object


def call(function: Any, work: Any, luck: Any) -> bool:
    """In compiled code `function` is a pointer's address, and it gets the data of the two float arrays."""
    return function(work, luck)
