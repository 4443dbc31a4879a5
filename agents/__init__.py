"""Theory, baselines, training and evaluation for twr-gym.

Names load on first use, so that `twr --help` starts quickly and only training imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import theory
    from .baselines import make_agent
    from .evaluation.regret import Regret
    from .experiments.compare import evaluate
    from .learning.recipe import Recipe, RecipeVecEnv
    from .learning.sb3_agent import from_sb3
    from .learning.storage import load, save
    from .learning.training import train
    from .learning.vec_env import RelayVecEnv
    from .results import Results, load_results
    from .scenarios.suites import UNSEEN
    from .simulation.per_env import per_env

__all__ = [
    "UNSEEN",
    "Recipe",
    "RecipeVecEnv",
    "Regret",
    "RelayVecEnv",
    "Results",
    "evaluate",
    "from_sb3",
    "load",
    "load_results",
    "make_agent",
    "per_env",
    "save",
    "theory",
    "train",
]

_HOMES = {
    "UNSEEN": ".scenarios.suites",
    "per_env": ".simulation.per_env",
    "from_sb3": ".learning.sb3_agent",
    "Regret": ".evaluation.regret",
    "RecipeVecEnv": ".learning.recipe",
    "Recipe": ".learning.recipe",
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
