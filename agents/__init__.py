"""Theory, baselines, training and evaluation for twr-gym.

Names load on first use, so that `twr --help` starts quickly and only training imports torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from . import theory as theory
    from .baselines.registry import make_agent as make_agent
    from .evaluation.regret import Regret as Regret
    from .experiments.compare import evaluate as evaluate
    from .learning.hyperparameters import recipe_for as recipe_for
    from .learning.onnx.export import export_onnx as export_onnx
    from .learning.recipe.envs import Recipe as Recipe
    from .learning.recipe.envs import RecipeVecEnv as RecipeVecEnv
    from .learning.sb3.adapter import from_sb3 as from_sb3
    from .learning.storage import load as load
    from .learning.storage import save as save
    from .learning.training.trainer import train as train
    from .learning.vec_env import RelayVecEnv as RelayVecEnv
    from .reports.sweep_plot import plot as plot
    from .results import Results as Results
    from .results import load_results as load_results
    from .scenarios.lookup import UNSEEN as UNSEEN
    from .simulation.per_env import per_env as per_env

_HOMES = {
    "UNSEEN": ".scenarios.lookup",
    "per_env": ".simulation.per_env",
    "from_sb3": ".learning.sb3.adapter",
    "Regret": ".evaluation.regret",
    "RecipeVecEnv": ".learning.recipe.envs",
    "Recipe": ".learning.recipe.envs",
    "RelayVecEnv": ".learning.vec_env",
    "Results": ".results",
    "evaluate": ".experiments.compare",
    "export_onnx": ".learning.onnx.export",
    "load": ".learning.storage",
    "load_results": ".results",
    "make_agent": ".baselines.registry",
    "plot": ".reports.sweep_plot",
    "recipe_for": ".learning.hyperparameters",
    "save": ".learning.storage",
    "train": ".learning.training.trainer",
}
__all__ = [*_HOMES, "theory"]


def __getattr__(name: str) -> Any:
    if name == "theory":
        return import_module(".theory", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
