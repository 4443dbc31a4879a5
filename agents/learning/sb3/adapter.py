"""An SB3 model as an agent on raw observations, with the wrappers that it trained behind."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium import Env, spaces
from gymnasium.wrappers import NormalizeObservation
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.env.base import SingleEnv
from twr_gym.system.model import SystemSpace

from ... import migrations
from ...families import family_of
from ...scenarios.layers import left_out, wrappers_of
from ...scoring.calling import owner_of
from ..feature_space import FeatureSpace
from ..pipeline import LOST_MASKS, Encode, Pipeline, Stack, Step, Trained
from . import files, wrappers
from .wrappers import BY_HAND, frozen

_STATISTICS = (
    "pass twr_agents.from_sb3(model, vec_normalize=...) with the VecNormalize or the path of its .pkl, or "
    "False if observations were not normalised. On the command line, "
    "put it beside NAME.zip as NAME/vecnormalize.pkl"
)
# So many normalised values are never all positive.
_MANY_VALUES = 32
_SETTLED = 1000  # observations, after which running statistics move little


def from_sb3(
    model_or_zip: BaseAlgorithm | Callable[..., Any] | str | Path,
    vec_normalize: VecNormalize | str | Path | Literal[False] | None = None,
    n_stack: int | None = None,
    *,
    ignore_wrappers: bool = False,
) -> Pipeline:
    """Turn an SB3 or sb3-contrib model into an agent on raw observations.

    A live model brings its `VecNormalize`, which is frozen, and its `VecFrameStack`. A zip and a statistics
    file are pickles: open only those that you trust.

    Args:
        model_or_zip: The model, its `predict`, or the path of its zip.
        vec_normalize: For a loaded model that trained normalised, the `VecNormalize` or its file. RL Zoo's is
            found beside the zip. False says that the model needs none.
        n_stack: The number of stacked frames. By default as many as fill the model's observation.
        ignore_wrappers: Says that the wrappers which we do not know change no observation, action or mask.

    Returns:
        An agent with SB3's `predict`, for `evaluate`.

    Raises:
        ValueError: If a wrapper changes observations or actions or may do so, or the model has lost its
            statistics.
    """
    return _on_raw(*_open(model_or_zip), vec_normalize, n_stack, None if ignore_wrappers else ())


def _on_raw(
    model: BaseAlgorithm,
    policy: object,
    run: files.ZooRun,
    vec_normalize: Any,
    n_stack: int | None,
    played: Collection[str] | None,
) -> Pipeline:
    """Wrappers that we do not know must be among those that are `played`, unless that is None."""
    if vec_normalize is None:
        vec_normalize = run.statistics
    if isinstance(vec_normalize, str | Path):
        vec_normalize = files.load_statistics(vec_normalize)
    if not (vec_normalize is None or vec_normalize is False or isinstance(vec_normalize, VecNormalize)):
        raise InputError(
            f"vec_normalize must be a VecNormalize, its file or False, got {vec_normalize!r:.80}"
        )
    env, space = model.get_env(), model.observation_space
    frames = None if n_stack is None else checks.integer("n_stack", n_stack, 1, 1000)
    steps, inner, unknown = list[Step](), space, wrappers.unknown_among(run.wrappers, played or ())
    if env is not None:
        steps, inner, unknown = wrappers.wrapping_of(env, played or ())
        frames = frames or spaces.flatdim(space) // spaces.flatdim(inner)
    if played is not None:
        wrappers.check_none(unknown)
    trained = None
    if not isinstance(inner, FeatureSpace):
        had_masks = env is None and played is not None and _is_maskable(model)
        trained = _trained_on(space, 1 if isinstance(space, SystemSpace) else frames, had_masks)
        frames = trained.frames
    if env is None or vec_normalize is not None or n_stack is not None:
        statistics = model.get_vec_normalize_env() if vec_normalize is None else vec_normalize
        steps = _stored_steps(spaces.flatdim(space), statistics or None, frames if trained else frames or 1)
    if isinstance(inner, FeatureSpace):
        features = inner.features
        if isinstance(space, FeatureSpace):
            given = None if env is None else getattr(env.unwrapped.observation_space, "features", None)
            features = space.last_trained_on(model, given)
        steps = [Encode.of(features), *steps]
    if vec_normalize is None:
        _check_statistics(model)
    return Pipeline(policy, steps, model.action_space, type(model).__name__, trained)


def behind_wrappers(source: Any, scored: Env[Any, Any]) -> object:
    """A model, or its zip, as an agent on the observations of a wrapped environment."""
    model, policy, run = _open(source)
    env, own, space = model.get_env(), model.observation_space, scored.observation_space
    layers = list(wrappers_of(scored))
    played = [*(type(layer).__name__ for layer in layers), *left_out(scored)]
    for layer in layers:
        if isinstance(layer, NormalizeObservation) and layer.obs_rms.count < min(
            _SETTLED, model.num_timesteps
        ):
            raise InputError(
                f"NormalizeObservation has seen {layer.obs_rms.count:.0f} observations, so the model would "
                "not meet the statistics that it trained with; pass the environment that it trained on"
            )
    has_masks = any("action_masks" in {*vars(each), *vars(type(each))} for each in layers[:-1])
    has_masks |= type(layers[-1]).action_masks is not SingleEnv.action_masks
    if env is None and not has_masks and _is_maskable(model):
        raise InputError(LOST_MASKS)
    lacks_features = isinstance(own, FeatureSpace) and not isinstance(space, FeatureSpace)
    if lacks_features or (env is None and own.shape != space.shape):
        return _on_raw(model, policy, run, None, None, played)
    steps: list[Step] = [frozen(files.load_statistics(run.statistics))] if run.statistics else []
    unknown = wrappers.unknown_among(run.wrappers, played)
    if not steps:
        _check_statistics(model)
    if env is not None:
        steps, _, unknown = wrappers.wrapping_of(env, played)
    wrappers.check_none(unknown)
    return Pipeline(policy, steps, model.action_space, type(model).__name__) if steps else policy


def _open(source: object) -> tuple[BaseAlgorithm, object, files.ZooRun]:
    """The model, what acts for it, and its run. A policy alone is small enough to send to a worker."""
    run = files.ZooRun()
    if isinstance(source, str | Path):
        model, run = files.load_model(path := files.zip_path(source)), files.run_beside(path)
    elif isinstance(owner_of(source), BaseAlgorithm):
        model = owner_of(source)
    else:
        raise InputError(f"from_sb3 takes an SB3 model or the path of its zip, got {source!r:.80}")
    current = migrations.sb3_model(model)
    return current, current.policy if isinstance(source, str | Path) or current is not model else source, run


def _is_maskable(model: BaseAlgorithm) -> bool:
    return isinstance(model.policy, MaskableActorCriticPolicy)


def _trained_on(space: spaces.Space[np.ndarray], frames: int | None, had_masks: bool) -> Trained:
    """None of our observations has a negative value."""
    if not isinstance(space, spaces.Box) or space.low.ndim != 1 or space.low.any():
        raise InputError(
            f"the model's observations, {space}, are not the environment's own: a wrapper changed them; "
            f"{BY_HAND}"
        )
    changes = np.flatnonzero(space.high[1:] != space.high[:-1]) + 1
    most = np.gcd.reduce([*changes, len(space.high)])  # `VecFrameStack` repeats each bound for every frame
    if frames and most % frames:
        raise InputError(f"n_stack={frames} does not fit a model that takes {len(space.high)} values")
    return Trained(space.high, 1 if most == 1 else frames, had_masks)


def _stored_steps(size: int, statistics: VecNormalize | None, frames: int | None) -> list[Step]:
    """The stack of a model that takes `size` values, and the normalisation before or after it."""
    steps: list[Step] = [] if frames == 1 else [Stack(size, is_known=frames is not None)]
    if statistics is not None:
        width = spaces.flatdim((statistics := migrations.sb3_statistics(statistics)).observation_space)
        if size % width or (frames and width not in (size, size // frames)):
            raise InputError(f"the statistics are for {width} values, but the model takes {size}")
        steps.insert(len(steps) if width == size else 0, frozen(statistics))
    return steps


def _check_statistics(model: BaseAlgorithm) -> None:
    """Refuse a model that trained behind a `VecNormalize` that it no longer has."""
    if (normalize := model.get_vec_normalize_env()) is not None:
        if normalize.norm_obs and model.num_timesteps and getattr(normalize.obs_rms, "count", 1) < 1:
            raise InputError(
                f"the model's VecNormalize has never seen data, so its statistics are lost; {_STATISTICS}"
            )
        return
    original, seen = model._last_original_obs, model._last_obs
    if original is None:
        return
    # Off-policy algorithms keep an original observation in any case: without statistics, the one before.
    is_raw = (
        None if seen is None else _looks_raw(np.asarray(original), np.asarray(seen), model.observation_space)
    )
    if is_raw is None and isinstance(model, OffPolicyAlgorithm):
        if seen is None or model.get_env() is None:  # or else it has trained on the env that it has
            cause = "loading with an env" if seen is None else "loading"
            raise InputError(f"{cause} hides whether the model trained normalised; {_STATISTICS}")
    elif not is_raw:
        raise InputError(
            f"the model seems to have trained behind VecNormalize, but has no statistics; {_STATISTICS}"
        )


def _looks_raw(before: np.ndarray, seen: np.ndarray, space: spaces.Space[np.ndarray]) -> bool | None:
    """Whether `seen` is what the environment gave, if that can be told.

    Normalised values are rarely 0, and follow no rule.
    """
    if before.shape != seen.shape:
        return False
    if isinstance(space, FeatureSpace):
        return space.features.looks_unscaled(seen)
    if (seen < 0).any():
        return False
    if seen.size >= _MANY_VALUES or not seen.all() or np.isin(seen, before).any():
        return True
    return family_of(space).follows(before, seen)
