"""The single environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..model import slot
from ..model.actions import SENDERS, checked_action
from ..model.batch import blank_info
from ..model.fades import DIRECT, LINK0, LINK2, FadeSource
from ..model.observation import Q0, Q2, S0, S2, Layout, observation_space, write
from ..model.slot import ENDLESS, Links, Queues, Sources, State
from ..scenario import SETTING_NAMES, Scenario
from . import rendering
from .settings import Configurable, known_options

_INT64 = np.int64
_ACTIONS = frozenset((slot.U0, slot.RELAY, slot.U2))
_EMPTY = Queues(0.0, 0.0)
_Numbers = tuple[float, ...]


class TwoWayRelayEnv(Configurable, gym.Env[np.ndarray, Any]):
    """Users U0 and U2 exchange data through a half-duplex relay with two buffers.

    The model is that of Liu, Popovski, de Carvalho and Zhao, "Sum-Rate Optimization in a Two-Way Relay
    Network with Buffering". Link l has the capacity Cl = log2(1 + γl) in bit/s/Hz.

    **Action:** `Discrete(3)`.

    ======  =========  ==========================================
    action  who sends  effect
    ======  =========  ==========================================
    0       U0         Q0 gains C0
    1       the relay  Q0 loses min(C2, Q0), Q2 loses min(C0, Q2)
    2       U2         Q2 gains C2
    ======  =========  ==========================================

    **Observation:** a float32 vector.

    ======  =======================================================
    index   value
    ======  =======================================================
    0, 1    C0, C2: the capacities that the next action meets
    2, 3    Q0, Q2: the bits that wait at the relay, from U0 and U2
    4       Cd, only with a direct link
    -2, -1  S0, S2: the bits that wait at the users, with traffic
    ======  =======================================================

    **Reward:** the bits delivered in the slot, less `delay_price` × (Q0 + Q2). `weights` scales the two
    directions' bits, and with traffic the price falls on S0 and S2 too.

    **Info:** `admitted_0_to_2`, `admitted_2_to_0`, `delivered_0_to_2`, `delivered_2_to_0` and `blocked`.
    `rates` adds `outage`, and `traffic` adds `arrived_` and `dropped_` for each direction.

    **Start and end:** buffers start empty. An episode never terminates; `gym.make` truncates it at 1,000
    slots.

    Args:
        render_mode: `"ansi"`, `"rgb_array"`, or `"human"`, which prints. By default nothing is drawn.
        **settings: Any fields of `Scenario`. Each is also an attribute, as is the whole `scenario`.

    Raises:
        ValueError: For an unknown setting, or one out of its range.

    Example:
        >>> import gymnasium as gym, twr_gym
        >>> env = gym.make("TwoWayRelay-v0", buffer_size=100)
        >>> before, info = env.reset(seed=0)
        >>> after, reward, terminated, truncated, info = env.step(0)
        >>> bool(after[2] == before[0]), reward  # Q0 has gained C0, and nothing is delivered yet
        (True, 0.0)
    """

    rules: slot.Rules
    metadata: dict[str, Any] = {"render_modes": rendering.MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self._scenario = Scenario.from_dict(settings)
        self.render_mode = rendering.checked_mode(render_mode)
        self.metadata = dict(self.metadata)
        self.observation_space = observation_space(self.scenario)
        self.action_space = gym.spaces.Discrete(3)
        self._source: FadeSource | None = None
        self._layout = Layout.of(self.scenario)
        # The slots to come, the present one last: its links, seen links, arrivals and observation.
        self._slots: list[tuple[_Numbers, _Numbers, _Numbers, np.ndarray]] = []
        self._queues: _Numbers = _EMPTY
        self._sources = ENDLESS
        self.last_action: int | None = None
        self._overruled: dict[str, Any] = {}
        self._follow(self._scenario)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Empty the buffers, and return the observation and an `info` of zeros.

        Args:
            seed: Starts a new stream of fades. Without it, the same stream moves on by a slot.
            options: Settings to change, such as `{"snr0_db": 20}`, as long as the spaces stay the same.
        """
        self._change(known_options(options, SETTING_NAMES))
        super().reset(seed=seed)
        # A seed, or an assignment to `np_random`, brings a new generator.
        if self._source is None or self._source.rng is not self.np_random:
            self._source = FadeSource(self.scenario, self.np_random, 1)
            self._slots = []
        del self._slots[-1:]
        self._queues, self.last_action = _EMPTY, None
        self._sources = Sources(0.0, 0.0) if self._scenario.traffic else ENDLESS
        # Recorders such as Minari's want the keys of a step.
        return self._observe(), blank_info(self.rules)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot, in which the node `action` sends. Returns Gymnasium's five values."""
        if type(action) is _INT64:
            action = action.__index__()
        if type(action) is not int or action not in _ACTIONS:
            action = checked_action(action, SENDERS)
        if not self._slots:
            raise ResetNeeded("call reset() first")
        self.last_action = action
        links, _, packets, _ = self._slots.pop()
        if not self._has_short_step:
            return self._step_in_full(links, packets, action)
        move = slot.play(self.rules, links, self._queues, action)
        self._queues = move.q0, move.q2
        info = {
            "admitted_0_to_2": move.admitted_0_to_2,
            "admitted_2_to_0": move.admitted_2_to_0,
            "delivered_0_to_2": move.delivered_0_to_2,
            "delivered_2_to_0": move.delivered_2_to_0,
            "blocked": move.blocked,
        }
        return self._observe(), slot.reward(self.rules, move, 0.0), False, False, info

    def _step_in_full(
        self, links: _Numbers, packets: _Numbers, action: int
    ) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        state = State(Links(*links), Queues(*self._queues), self._sources)
        result = slot.play_in_full(self.rules, state, action, packets)
        self._queues, self._sources = (result.move.q0, result.move.q2), result.sources
        entries = result.move._asdict() | result._asdict()
        return self._observe(), result.reward, False, False, {key: entries[key] for key in self._info_keys}

    def observation(self) -> np.ndarray:
        """The present observation, whatever wrappers make of it."""
        observations = np.empty((1, self._layout.size), dtype=np.float32)
        write(self._layout, observations, 0, self._seen())
        return observations[0]

    def action_masks(self) -> np.ndarray:
        """One bool per action, False for a user that can send nothing on the observed channel."""
        return np.array(slot.can_send(self.rules, self._seen()))

    def render(self) -> Any:
        """Text, or a picture of 256 × 512 pixels, as `render_mode` says."""
        view = rendering.View(self.scenario, self._seen(), self.last_action)
        return rendering.render(view, self.render_mode)

    def overrule(self, **rules: Any) -> None:
        """Play with these fields of `Rules`, whatever the settings are or become. The spaces stay."""
        self._overruled = rules
        self.rules = slot.rules_of(self.scenario)._replace(**rules)

    def _follow(self, scenario: Scenario) -> None:
        if self._source is not None:
            self._source = self._source.changed(scenario, max(len(self._slots) - 1, 0))
            del self._slots[:-1]
        self.rules = slot.rules_of(scenario)._replace(**self._overruled)
        self._info_keys = list(blank_info(self.rules))
        self._has_short_step = slot.has_short_step(self.rules)

    def _seen(self) -> State:
        if not self._slots:
            raise ResetNeeded("call reset() first")
        _, seen, _, _ = self._slots[-1]
        return State(Links(*seen), Queues(*self._queues), self._sources)

    def _observe(self) -> np.ndarray:
        if not self._slots:
            self._draw_block()
        if self.render_mode == "human":
            self.render()
        _, _, _, observation = self._slots[-1]
        observation[Q0], observation[Q2] = self._queues
        if self._layout.has_traffic:
            observation[S0], observation[S2] = self._sources
        return observation

    def _draw_block(self) -> None:
        assert self._source is not None
        fades = self._source.draw(self._source.block_slots)
        links = self._link_tuples(fades.links)
        seen = links if fades.seen is fades.links else self._link_tuples(fades.seen)
        packets = fades.arrivals[..., 0].tolist() if self._layout.has_traffic else [()] * len(links)
        observations = np.empty((len(links), self._layout.size), dtype=np.float32)
        observations[:, self._layout.link_columns] = fades.seen[..., 0]
        self._slots = list(zip(links, seen, packets, observations, strict=True))[::-1]

    def _link_tuples(self, capacities: np.ndarray) -> list[_Numbers]:
        """(C0, C2, Cd) for each slot of a block."""
        rows = capacities[..., 0].T.tolist()
        direct = rows[DIRECT] if self._layout.has_direct_link else [0.0] * len(capacities)
        return list(zip(rows[LINK0], rows[LINK2], direct, strict=True))
