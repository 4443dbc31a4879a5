"""The batched relay."""

from typing import Any

from gymnasium.vector import AutoresetMode

from ..env import rendering
from ..env.settings import Configurable
from ..model import batch
from ..model.slot import Rules, rules_of
from ..scenario import SETTING_NAMES, Scenario
from .episodes import BatchedEnv, checked_count


class TwoWayRelayVectorEnv(Configurable, BatchedEnv):
    """Many copies of `TwoWayRelayEnv`, stepped as arrays. `gym.make_vec` makes it.

    `reset(seed=s)` feeds the whole batch from one stream spawned from `s`, so nearby seeds share nothing.
    With a list of seeds, each environment meets the fades of a single env with its seed, at some cost in
    speed.

    Args:
        num_envs: The number of copies, up to 2²⁰.
        max_episode_steps: The slots after which an episode is truncated. None or -1 means no limit.
        render_mode: As for `TwoWayRelayEnv`.
        autoreset_mode: Any of Gymnasium's three; by default `NEXT_STEP`.
        disable_env_checker: Has no effect; `gym.make_vec` passes it on.
        **settings: Any fields of `Scenario`, which all copies share.

    Raises:
        ValueError: For an unknown setting, or any value out of its range.

    Example:
        >>> import gymnasium as gym, twr_gym
        >>> gym.make_vec("TwoWayRelayFinite-v0", num_envs=8).reset(seed=0)[0].shape
        (8, 4)
    """

    _batch: batch.Relays
    _settings = SETTING_NAMES

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = 1000,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        **settings: Any,
    ) -> None:
        self._scenario = Scenario.from_dict(settings)
        super().__init__(self._scenario, num_envs, max_episode_steps, render_mode, autoreset_mode)

    @property
    def rules(self) -> Rules:
        return self._batch.rules

    def _reconfigure(self, settings: dict[str, Any]) -> None:
        self._change(settings)

    def _follow(self, scenario: Scenario) -> None:
        checked_count(self.num_envs, scenario)
        if self._fades is not None:
            self._fades.switch(scenario)
        self._model, self._batch.rules = scenario, rules_of(scenario)

    def _frame(self, index: int, action: int | None) -> Any:
        fades = self._started()
        state = batch.state_at(self.rules.has_direct_link, fades.block.seen, fades.at, self.levels, index)
        return rendering.render(rendering.View(self.scenario, state, action), self.render_mode)
