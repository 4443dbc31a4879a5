"""The batched environment of a system model."""

from typing import Any

from gymnasium.vector import AutoresetMode

from ..env import rendering
from ..env.system import checked_system
from ..system import SystemModel
from ..system.batch import Systems
from .episodes import BatchedEnv


class SystemVectorEnv(BatchedEnv):
    """Many copies of `SystemEnv`, with the arguments of `TwoWayRelayVectorEnv`.

    The slot is compiled, with the globals that it reads. A change of those holds from the next `reset`.
    """

    _batch: Systems
    _model: SystemModel

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = 1000,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        system: SystemModel | None = None,
    ) -> None:
        super().__init__(checked_system(system), num_envs, max_episode_steps, render_mode, autoreset_mode)
        self._batch.warns = True

    @property
    def system(self) -> SystemModel:
        return self._model

    def _reconfigure(self, settings: dict[str, Any]) -> None:
        self._batch.reread()

    def _frame(self, index: int, action: int | None) -> Any:
        fades = self._started()
        seen, levels = fades.block.seen[fades.at, :, index], self._batch.levels[:, index]
        return rendering.render_system(self.system, [*seen, *levels], action, self.render_mode)
