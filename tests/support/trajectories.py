"""Seeded runs, as sums over windows of slots. `tests/stored/trajectories` holds the released ones."""

import gymnasium as gym
import numpy as np

from twr_gym import TraceChannel

_WINDOW = 50
_SLOTS = 600
_INFO = ("admitted_0_to_2", "admitted_2_to_0", "delivered_0_to_2", "delivered_2_to_0", "blocked")
_TRACE = TraceChannel([3, 9, -4, 20, 11], [0, 12, 7, 7, 15])

RELEASED_IDS = [
    f"TwoWayRelay{name}-v0"
    for name in ("", "Finite", "Asymmetric", "Shared", "Direct", "Correlated", "StaleCSI", "Delay")
]
CASES = {env_id: (env_id, {}) for env_id in RELEASED_IDS} | {
    "clip": ("TwoWayRelayShared-v0", {"overflow": "clip", "channel": {"kind": "nakagami", "m": 2}}),
    "rician": ("TwoWayRelayDirect-v0", {"channel": {"kind": "rician", "k_factor": 2, "correlation": 0.5}}),
    "trace": ("TwoWayRelayDirect-v0", {"channel": _TRACE, "csi_delay": 2}),
}
# The number of environments (None for a single env), the seed, and the vector env's options.
FORMS = {
    "single": (None, 7, {}),
    "batch": (3, 7, {}),
    "wide": (200, 7, {"autoreset_mode": "SameStep"}),
    "listed": (3, [7, None, 9], {}),
}


def run(case, form):
    env_id, settings = CASES[case]
    count, seed, options = FORMS[form]
    settings = settings | options | {"max_episode_steps": 230}
    env = gym.make(env_id, **settings) if count is None else gym.make_vec(env_id, count, **settings)
    env.reset(seed=1)
    env.reset(seed=seed)
    rows = []
    for action in np.random.default_rng(0).integers(3, size=(_SLOTS, count) if count else _SLOTS):
        observation, reward, _, truncated, info = env.step(action)
        info = info.get("final_info", info)  # all of a batch end together
        masks = env.unwrapped.action_masks()
        columns = [*observation.T, *masks.T, reward, truncated, *(info[key] for key in _INFO)]
        # Unequal weights tell the environments of a batch apart.
        rows.append(np.array(columns, dtype=float).reshape(len(columns), -1) @ np.arange(1, (count or 1) + 1))
        if count is None and truncated:
            env.reset()
    return np.reshape(rows, (-1, _WINDOW, len(rows[0]))).sum(axis=1)
