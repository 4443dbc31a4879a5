"""An SB3 model as an agent on raw observations, with the wrappers that it trained behind."""

import warnings
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any, Literal

import numpy as np
from gymnasium import Env, spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from twr_gym import checks
from twr_gym.channels.base import MAX_CAPACITY
from twr_gym.checks import InputError
from twr_gym.model.actions import numbered
from twr_gym.model.observation import C2, Q0, Q2, Layout
from twr_gym.system.model import SystemSpace

from ...scenarios.layers import wrappers_of
from ...simulation.calling import owner_of
from ..inputs.encoder import Encoder
from ..inputs.frames import IN0, REFUSED0
from ..pipeline import Encode, Pipeline, Stack, Step
from ..recipe.feature_space import FeatureSpace
from . import files, wrappers
from .wrappers import BY_HAND, frozen

_STATISTICS = (
    "pass twr_agents.from_sb3(model, vec_normalize=...) with the VecNormalize or the path of its .pkl, or "
    "False if observations were not normalised. On the command line, "
    "put it beside NAME.zip as NAME/vecnormalize.pkl"
)
# So many normalised values are never all positive.
_MANY_VALUES = 32
_LAYOUTS = [Layout(*has) for has in product((False, True), repeat=2)]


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
        n_stack: The number of stacked frames. By default it is read from the model's observation space.
        ignore_wrappers: Silences the warning that a wrapper which we do not know is left out.

    Returns:
        An agent with SB3's `predict`, for `evaluate`.

    Raises:
        ValueError: If a wrapper changes observations or actions, or the model has lost its statistics.
    """
    model, policy = _open(model_or_zip)
    run = files.ZooRun()
    if isinstance(model_or_zip, str | Path):
        run = files.run_beside(files.zip_path(model_or_zip))
    if vec_normalize is None:
        vec_normalize = run.statistics
    if isinstance(vec_normalize, str | Path):
        vec_normalize = files.load_statistics(vec_normalize)
    if not (vec_normalize is None or vec_normalize is False or isinstance(vec_normalize, VecNormalize)):
        raise InputError(
            f"vec_normalize must be a VecNormalize, its file or False, got {vec_normalize!r:.80}"
        )
    env = model.get_env()
    steps, unknown = ([], wrappers.unknown_among(run.wrappers)) if env is None else _live_steps(env)
    if env is None or vec_normalize is not None or n_stack is not None:
        statistics = model.get_vec_normalize_env() if vec_normalize is None else vec_normalize
        steps = _stored_steps(model.observation_space, statistics or None, n_stack)
    if isinstance(space := model.observation_space, FeatureSpace):
        given = None if env is None else getattr(env.unwrapped.observation_space, "features", None)
        steps[0] = Encode(Encoder(space.last_trained_on(model, given)))
    if vec_normalize is None:
        _check_statistics(model)
    if unknown and not ignore_wrappers:
        wrappers.warn_of(unknown)
    frames = int(np.prod([step.frames for step in steps if isinstance(step, Stack)]))
    encoded = [step.encoder.features.layout.size for step in steps if isinstance(step, Encode)]
    inputs = encoded[0] if encoded else spaces.flatdim(model.observation_space) // frames
    return Pipeline(policy, steps, type(model).__name__, inputs, numbered(spaces.flatdim(model.action_space)))


def behind_wrappers(source: Any, scored: Env[Any, Any]) -> object:
    """A model, or its zip, as an agent on the observations of a wrapped environment."""
    model, policy = _open(source)
    env, own, space = model.get_env(), model.observation_space, scored.observation_space
    lacks_features = isinstance(own, FeatureSpace) and not isinstance(space, FeatureSpace)
    if lacks_features or (env is None and own.shape != space.shape):
        return from_sb3(source, ignore_wrappers=True)
    played = [type(layer).__name__ for layer in wrappers_of(scored)]
    run = files.run_beside(files.zip_path(source)) if isinstance(source, str | Path) else files.ZooRun()
    steps: list[Step] = [frozen(files.load_statistics(run.statistics))] if run.statistics else []
    unknown = wrappers.unknown_among(run.wrappers, played)
    if not steps:
        _check_statistics(model)
    if env is not None:
        steps, _, unknown = wrappers.wrapping_of(env, played)
    if unknown:
        wrappers.warn_of(unknown)
    return Pipeline(policy, steps, type(model).__name__) if steps else policy


def _open(source: object) -> tuple[BaseAlgorithm, object]:
    """The model, and what acts for it. A policy alone is small enough to send to a worker."""
    if isinstance(source, str | Path):
        model = files.load_model(files.zip_path(source))
    elif isinstance(owner_of(source), BaseAlgorithm):
        model = owner_of(source)
    else:
        raise InputError(f"from_sb3 takes an SB3 model or the path of its zip, got {source!r:.80}")
    is_on_system = isinstance(getattr(model.get_env(), "unwrapped", model).observation_space, SystemSpace)
    if model.action_space != spaces.Discrete(3) and not is_on_system:
        raise InputError(f"the model's actions must be Discrete(3), got {model.action_space}; {BY_HAND}")
    return model, model.policy if isinstance(source, str | Path) else source


def _live_steps(env: VecEnv) -> tuple[list[Step], list[str]]:
    """The steps that a model's environment applies, and the wrappers that they leave out."""
    steps, space, unknown = wrappers.wrapping_of(env)
    if isinstance(space, FeatureSpace):
        return [Encode(Encoder(space.features)), *steps], unknown
    if _frames_in(space) != 1:
        raise wrappers.refusal(unknown)
    return steps, unknown


def _stored_steps(
    space: spaces.Space[np.ndarray], statistics: VecNormalize | None, n_stack: int | None
) -> list[Step]:
    """The steps that a model's observation space shows, and the normalisation in its place among them."""
    steps: list[Step] = []
    if isinstance(space, FeatureSpace):
        steps.append(Encode(Encoder(space.features)))
        frames = 1
    else:
        frames = _frames_in(space) if n_stack is None else checks.integer("n_stack", n_stack, 1, 1000)
    if not frames:
        raise InputError(
            f"the model's observations, {space}, are not the environment's own: a wrapper changed them; "
            f"{BY_HAND}"
        )
    size = spaces.flatdim(space)
    widths = [size] if isinstance(space, SystemSpace) else [layout.size for layout in _LAYOUTS]
    if n_stack is not None and not steps and size / frames not in widths:
        raise InputError(f"n_stack={n_stack} does not fit a model that takes {size} values")
    if frames > 1:
        steps.append(Stack(frames))
    if statistics is not None:
        width = spaces.flatdim(statistics.observation_space)
        if width not in (size, size // frames):
            raise InputError(f"the statistics are for {width} values, but the model takes {size}")
        steps.insert(len(steps) if width == size else 0, frozen(statistics))
    return steps


def _frames_in(space: spaces.Space[np.ndarray]) -> int:
    """How many of our observations a space holds, or 0. `VecFrameStack` repeats each bound per frame."""
    if isinstance(space, SystemSpace):
        return 1
    if not isinstance(space, spaces.Box) or space.low.ndim != 1 or space.low.any():
        return 0
    for layout in _LAYOUTS:
        frames = space.high.size // layout.size
        high = space.high[:: max(frames, 1)]
        if frames and len(high) == layout.size and np.array_equal(high.repeat(frames), space.high):
            links, queues, sources = high[layout.link_columns], high[[Q0, Q2]], high[layout.level_columns[2:]]
            if links[0] >= MAX_CAPACITY and all(len(set(part)) <= 1 for part in (links, queues, sources)):
                return frames
    return 0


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
            warnings.warn(
                f"{cause} hides whether the model trained normalised; if it did, {_STATISTICS}", stacklevel=3
            )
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
        frame = seen[:, space.features.remembered_columns :]
        return bool(np.isin(frame[:, REFUSED0:IN0], (0, 1)).all())
    if (seen < 0).any():
        return False
    if seen.size >= _MANY_VALUES or not seen.all() or np.isin(seen, before).any():
        return True
    if isinstance(space, SystemSpace):
        return None
    return any(np.isclose(seen[:, Q0], before[:, Q0] - links[:, C2]).any() for links in (before, seen))
