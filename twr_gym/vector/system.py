"""The batched environment of a system model."""

from gymnasium.vector import AutoresetMode

from ..env import rendering
from ..env.settings import OfSystem
from ..env.system import checked_system
from ..system import SystemModel
from ..system.batch import Systems
from .episodes import BatchedEnv


class SystemVectorEnv(OfSystem, BatchedEnv):
    """Many copies of `SystemEnv`, with the arguments of `TwoWayRelayVectorEnv`.

    The slot is compiled, with the globals that it reads. A change of those holds from the next `reset`.
    """

    _batch: Systems
    _draw_slot = staticmethod(rendering.render_system)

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
        self._batch.is_env = True
