"""Train one SB3 agent, and keep the checkpoint that does best on validation fades."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple, cast

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.type_aliases import MaybeCallback

from twr_gym import Scenario, SystemModel
from twr_gym.checks import InputError
from twr_gym.interface import Model
from twr_gym.model.observation import Layout
from twr_gym.scenario import SETTING_NAMES, describe
from twr_gym.system.player import warn_if_slow

from ..._files import package_versions, writable_folder
from ..._progress import Bar
from ...scenarios.lookup import SLOT_SETTINGS, as_list, as_model, as_scenario, links_of, training_part
from ...scenarios.seeds import MAX_SEED, stream_seed
from ...simulation.protocol import SETTLES_SOON, settling_slots
from .. import hyperparameters
from ..agent import LearnedAgent
from ..hyperparameters import PLAIN
from ..inputs.features import Features
from ..inputs.scaling import Scaling
from ..isolation import isolated
from ..network import Network
from ..recipe.envs import RecipeVecEnv
from ..recipe.fitted import fit_recipe
from ..trained import ScaledAgent, TrainedAgent
from ..vec_env import Batch, RelayVecEnv
from ..warm_start import WarmStart
from . import algorithms, callbacks
from .mixture import MixtureVecEnv
from .selection import Selection, validator
from .systems import RandomStarts, ScalingLayer, SystemVecEnv

# The settings that an agent can tell: it measures the links, and its features hold these rules of a slot.
_VISIBLE = ("snr0_db", "snr2_db", "direct_snr_db", "channel", *SLOT_SETTINGS)
_LISTED = 100  # the scenarios of a list whose links an agent records


def train(
    scenario: object,
    algo: str | None = None,
    *,
    seed: int = 0,
    tensorboard: str | Path | None = None,
    progress: Callable[[float], bool | None] | bool | None = None,
    plain: bool = False,
    callback: MaybeCallback = None,
    start: object = None,
    **overrides: Any,
) -> TrainedAgent:
    """Train one agent with Stable-Baselines3, on one core of this process.

    Args:
        scenario: A named id, a `Scenario`, a `SystemModel` or an environment. Of a trace, only the training
            part is used. A list of the relay's trains one agent, which does not know which one it is in.
        algo: `"ppo"`, `"dqn"`, `"a2c"`, `"maskable-ppo"`, `"recurrent-ppo"` or `"qr-dqn"`. By default PPO, or
            the algorithm of the `start`.
        seed: Picks the first weights and the training fades, from 0 to 2³² − 1.
        tensorboard: A folder for TensorBoard's logs. By default there are none.
        progress: Whether to show a progress bar; by default one shows in a terminal or a notebook. A function
            is called with the finished share of the run, and stops the training if it returns False.
        plain: Train with SB3's own defaults on raw observations and rewards, and not with our recipe.
        callback: Any that SB3's `learn` takes. Its `locals["validation"]` is None, or a new point of the
            learning curve.
        start: A warm start to fine-tune: an agent, its folder, `"pretrained:ID"` or `"generalist"`. It sets
            the network's shape, and counts as the first checkpoint.
        **overrides: Hyperparameters in place of the tuned defaults: `steps` (transitions in all), `n_envs`,
            `net_arch`, the keywords of `Recipe`, or arguments of the SB3 class such as `gamma`.

    Returns:
        The checkpoint that did best on validation fades, or the last one on a list or with `plain`.

    Raises:
        ValueError: For a bad scenario, algorithm, hyperparameter or warm start, before any training.

    Example:
        >>> import twr_agents
        >>> agent = twr_agents.train("TwoWayRelayFinite-v0", "ppo", steps=100_000)
        >>> action, state = agent.predict([0.5, 0.5, 0.0, 9.0])  # C0, C2, Q0, Q2
        >>> agent.info["validation_reward"] > 2
        True
    """
    scenarios, theirs = list(map(as_model, as_list(scenario))), callbacks.as_list(callback)
    if len(scenarios) > 1 and any(isinstance(each, SystemModel) for each in scenarios):
        raise InputError(f"a system model is trained on by itself, got a list of {len(scenarios)}")
    warn_if_slow(scenarios[0])
    origin = None if start is None else WarmStart.open(start)
    if algo is None:
        algo = origin.algorithm if origin else "ppo"
    algo = hyperparameters.algorithm_name(algo, plain)
    resolved = (origin.resolve if origin else hyperparameters.resolve)(algo, overrides)
    with Bar(f"training {algo}", False if callable(progress) else progress) as bar, isolated():
        model, agent_of, played, settings = _prepare(scenarios, algo, resolved, seed, origin)
        callbacks.check(theirs, model, settings)
        env = cast(Batch, model.get_env())
        env.reports_infos = bool(theirs)
        steps = settings["steps"]
        selection = Selection(
            agent_of,
            validator(scenarios, played),
            steps,
            progress if callable(progress) else bar.show,
            origin.agent if origin else None,
            # On a list, short runs would favour the early checkpoints, which store few bits.
            keeps_last=algo.startswith(PLAIN) or len(scenarios) > 1,
        )
        ours: list[BaseCallback] = [selection]
        if origin:
            ours.append(algorithms.CriticFirst(steps))
        if isinstance(env, SystemVecEnv) and env.shapes_rewards:
            ours.append(RandomStarts(env, steps, int(seed)))
        if settings.get("initial_ent_coef"):
            ours.append(algorithms.EntropyAnnealing(settings["initial_ent_coef"], steps))
        model.set_logger(_logger(tensorboard))
        try:
            model.learn(steps, callback=[*ours, *theirs], log_interval=10)
        finally:
            env.reports_infos = True
            model.logger.close()
            model.set_logger(_logger(None))
    reward, best = selection.best
    links = [links_of(each.to_dict()) for each in scenarios[:_LISTED]]
    info = {
        "scenario": scenarios[0].to_dict(),
        **({"scenario_count": len(scenarios), "links": links} if len(scenarios) > 1 else {}),
        **({"origins": origin.origins(), **selection.use_of_start()} if origin else {}),
        "algorithm": algo,
        "seed": int(seed),
        "hyperparameters": settings,
        "steps_done": model.num_timesteps,
        "interrupted": model.num_timesteps < steps,
        "validation_reward": reward,
        "curve": selection.curve,
        "train_seconds": round(selection.seconds, 1),
        "versions": package_versions(),
    }
    agent: TrainedAgent  # the best may be the warm start, which has inputs of its own
    if isinstance(best, LearnedAgent) and isinstance(first := scenarios[0], Scenario):
        agent = LearnedAgent(best.under(first).features, best.network, first, info)
    else:
        agent = ScaledAgent(cast(ScaledAgent, best).scaling, best.network, None, info)
    agent.keep_model(model)
    return agent


def check(
    scenario: Model, algo: str, settings: dict[str, Any], tensorboard: bool, start: WarmStart | None
) -> None:
    """Raise now what `train` would raise before its first step."""
    if tensorboard:
        _require_tensorboard()
    with isolated():
        _prepare([scenario], algo, settings, 0, start)


class _Setup(NamedTuple):
    """`agent_of` gives a network its inputs. `played` is the first scenario, as the training plays it."""

    env: Batch
    agent_of: Callable[[Network], TrainedAgent]
    played: Model
    policy: dict[str, Any]


def _prepare(
    scenarios: list[Model], algo: str, resolved: dict[str, Any], seed: int, start: WarmStart | None
) -> tuple[BaseAlgorithm, Callable[[Network], TrainedAgent], Model, dict[str, Any]]:
    """The model, two parts of its `_Setup`, and the run's settings."""
    settings = hyperparameters.for_scenarios(resolved, scenarios, start is not None)
    # Each generation meets new fades, even with the seed of its warm start.
    env_seed = stream_seed("training", seed) + (MAX_SEED + 1) * (len(start.origins()) if start else 0)
    if start:
        start.check(scenarios)
    if isinstance(scenarios[0], SystemModel):
        env, agent_of, played, policy = _on_a_system(scenarios[0], algo, settings, start)
    else:
        env, agent_of, played, policy = _on_relays(list(map(as_scenario, scenarios)), algo, settings)
    model = algorithms.build(algo, settings, env, int(seed), **policy)
    if start:
        algorithms.load_weights(model, start.agent.network)
    env.seed(env_seed)
    return model, agent_of, played, settings


def _on_relays(scenarios: list[Scenario], algo: str, settings: dict[str, Any]) -> _Setup:
    _check_together(scenarios, settings)
    env: RelayVecEnv | MixtureVecEnv
    if algo.startswith(PLAIN):
        env = RelayVecEnv(training_part(scenarios[0]), settings["n_envs"])
        features, played = Features.plain(env.scenario, algo == PLAIN + "maskable-ppo"), env.scenario
    else:
        recipe = hyperparameters.recipe_of(algo, settings)
        if len(scenarios) == 1:
            env = RecipeVecEnv(scenarios[0], settings["n_envs"], **recipe)
            # From empty queues, so short a run would not meet the levels that a long one does.
            slots = max(settings["steps"] / settings["n_envs"], SETTLES_SOON)
            env.scatters = settling_slots(env.fitted_recipe.capped(scenarios[0])) > slots
        else:
            env = MixtureVecEnv(scenarios, settings["n_envs"], partial(fit_recipe, **recipe))
        features, played = env.fitted_recipe.features, env.fitted_recipe.capped(scenarios[0])
    return _Setup(env, lambda network: LearnedAgent(features, network, None, {}), played, {})


def _on_a_system(system: SystemModel, algo: str, settings: dict[str, Any], start: WarmStart | None) -> _Setup:
    """A warm start keeps the scaling that its weights are for."""
    if algo.endswith("maskable-ppo"):
        raise InputError(
            f"a system model has no masks, so {algo} would learn without any; use ppo, and let an action "
            "that makes no sense do nothing in the slot"
        )
    played, is_plain = training_part(system), algo.startswith(PLAIN)
    env = SystemVecEnv(played, settings["n_envs"], None if is_plain else settings["gamma"])
    scaling, policy = Scaling.none(system.links + len(system.levels)), {}
    if not is_plain:
        scaling = (
            start.agent.scaling if start and isinstance(start.agent, ScaledAgent) else Scaling.fit(played)
        )
        policy = {"features_extractor_class": ScalingLayer, "features_extractor_kwargs": {"scaling": scaling}}
    return _Setup(env, lambda network: ScaledAgent(scaling, network, None, {}), played, policy)


def _check_together(scenarios: list[Scenario], settings: dict[str, Any]) -> None:
    first, *others = scenarios
    if others and not settings.get("running_slots"):
        raise InputError(
            f"{len(scenarios)} scenarios at once need our recipe with running_slots of 1 or more, "
            "and not the plain track"
        )
    if others and settings.get("forecast"):
        raise InputError(
            f"forecast=True fits a predictor to one scenario, got {len(scenarios)} scenarios; train on one, "
            "and from a warm start without a predictor if it must be several"
        )
    for other in others:
        if Layout.of(other) != Layout.of(first):
            raise InputError(
                "scenarios of one training must agree in having a direct link and in having traffic, "
                f"got {describe(first)!r} and {describe(other)!r}"
            )
    for name in SETTING_NAMES:
        values = [] if name in _VISIBLE else list(dict.fromkeys(getattr(each, name) for each in scenarios))
        if len(values) > 1:
            warnings.warn(
                f"the scenarios differ in {name}, such as {values[0]} and {values[1]}, which an agent cannot "
                "see, so it learns a compromise that may suit none; train one agent for each",
                stacklevel=5,
            )


def _require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise InputError("TensorBoard logging needs its package: pip install tensorboard")


def _logger(tensorboard: str | Path | None) -> Logger:
    if tensorboard is None:
        return Logger(None, [])
    _require_tensorboard()
    return configure(str(_unused_run(Path(tensorboard))), ["tensorboard"])


def _unused_run(folder: Path) -> Path:
    """The folder itself, or for a later run a new one inside it: TensorBoard draws a folder as one curve."""
    for number in count(1):
        run = folder / f"run_{number}" if number > 1 else folder
        if not any(writable_folder(run).glob("events.*")):
            with suppress(FileExistsError):
                (run / ".taken").touch(exist_ok=False)
                break
    return run
