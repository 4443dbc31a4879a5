"""The classes that released SB3 zips name, in modules that have since moved."""

import sys

from .features import Features

__all__ = ["Features", "Remembering", "Scales"]


class Scales:
    """Some zips hold this beside their features, which discard it."""

    def __new__(cls, *_: object) -> "Scales":
        return super().__new__(cls)


Remembering = Scales


def restore_module_names() -> None:
    for name in ("features", "frames", "remembering"):
        sys.modules[f"twr_agents.learning.{name}"] = sys.modules[__name__]
