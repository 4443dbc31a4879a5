"""Theory, baselines, training and evaluation for twr-gym.

Names load on first use, so that `twr --help` starts quickly and only training imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import theory
    from .baselines import make_agent
    from .experiments.compare import evaluate
    from .learning.storage import load, save
    from .learning.training import train
    from .learning.vec_env import RelayVecEnv
    from .results import Results, load_results

__all__ = [
    "RelayVecEnv",
    "Results",
    "evaluate",
    "load",
    "load_results",
    "make_agent",
    "save",
    "theory",
    "train",
]

_HOMES = {
    "RelayVecEnv": ".learning.vec_env",
    "Results": ".results",
    "evaluate": ".experiments.compare",
    "load": ".learning.storage",
    "load_results": ".results",
    "make_agent": ".baselines",
    "save": ".learning.storage",
    "train": ".learning.training",
}


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(".theory", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
