"""The rewards that a learner gets in place of the true ones. Scores never come from here.

- A potential pays for a bit partly when it is admitted. With bounded buffers these terms cancel over time.
  The odds of that part are those of `potential` times m_drain/m_fill, the ratio of the mean capacities that
  drain and fill its buffer, so that a slot of the weaker link earns about as much as one of the stronger.
  On slow links with large buffers the potential is curved: it is higher in an empty buffer and lower in a
  full one, which keeps a learner off both ends. Under a price a bit pays at once for its wait of Q/m_drain
  slots.
- A least-squares prediction of the reward from the observed channel alone is subtracted. No action can move
  it, and without it the noise of the next fade drowns the difference between actions.
- The unit is ½·√(m0·m2), so that rewards are alike on all links.

With a fixed `LinkStatistics` none of this changes the ranking of policies by their long-run mean. A running
one moves the potential, so there the ranking holds only roughly.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.model.fades import DIRECT
from twr_gym.model.observation import C0, C2, Q0, Q2, Layout

# Full curvature multiplies the potential's odds p/(1 − p) by these. On equal links that takes p from 0.8 in
# an empty buffer to 0.35 in a full one.
_ODDS_IF_EMPTY, _ODDS_IF_FULL = 4.0, 0.55
# As a share of the long-run mean. Without this floor, a deep fade would make the expected wait endless.
_SLOWEST_DRAIN = 1 / 16


class RewardWeights(NamedTuple):
    """The weights, the price, and the long-run means of the links."""

    weight0: float
    weight2: float
    price: float
    mean0: float
    mean2: float


class Shaper:
    """Shapes the rewards of one batch. Make a new one where a seed should repeat its rewards."""

    def __init__(self, layout: Layout, potential: float) -> None:
        self._potential, self._direct = potential, layout.link_columns[DIRECT:]
        self._control_variate = _ControlVariate(4 + len(self._direct))

    def __call__(
        self,
        before: np.ndarray,
        after: np.ndarray,
        rewards: np.ndarray,
        link_statistics: ArrayLike,
        reward_weights: ArrayLike,
    ) -> np.ndarray:
        """The `LinkStatistics` and the `RewardWeights` are those of all rows, or there is one for each."""
        mean0, mean2, cap, curvature = np.transpose(link_statistics)
        weight0, weight2, price, usual0, usual2 = np.transpose(reward_weights)
        unit = np.maximum(weight0, weight2) * np.sqrt(usual0 * usual2) / 2
        for column, weight, fill, drain, usual in (
            (Q0, weight0, mean0, mean2, usual2),
            (Q2, weight2, mean2, mean0, usual0),
        ):
            old, new = (np.minimum(each[:, column], cap, dtype=np.float64) for each in (before, after))
            empty, full = (
                self._pay(drain / fill * factor**curvature) for factor in (_ODDS_IF_EMPTY, _ODDS_IF_FULL)
            )
            fall = weight * (empty - full) / cap + price / np.maximum(drain, _SLOWEST_DRAIN * usual)
            rewards = rewards + (weight * empty - fall * (old + new) / 2) * (new - old)
        # What a slot can move follows the links in these terms, whatever their means are.
        scale = np.maximum(weight0, weight2) * mean0 * mean2 / (mean0 + mean2) / unit * np.ones(len(before))
        c0, c2 = before[:, C0] * scale / mean0, before[:, C2] * scale / mean2
        terms = [scale, c0, c2, np.abs(c0 - c2), *(before[:, self._direct].T / unit)]
        return self._control_variate.remove(np.array(terms), rewards / unit).astype(np.float32)

    def _pay(self, factor: np.ndarray) -> np.ndarray:
        """`potential`, with its odds multiplied by `factor`."""
        return self._potential * factor / (self._potential * factor + 1 - self._potential)


class _ControlVariate:
    """A running regression of the reward on the channel."""

    _WINDOW = 50_000  # transitions: ample for five weights, and few enough to follow the policy
    _REFIT_STEPS = 8  # the weights move slowly, so most steps need no solve

    def __init__(self, terms: int) -> None:
        self._gram = np.zeros((terms, terms))
        self._moment = np.zeros(terms)
        self._weights: np.ndarray = np.zeros(terms)
        self._steps = 0

    def remove(self, terms: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        residual = rewards - self._weights @ terms
        keep = np.exp(-len(rewards) / self._WINDOW)
        self._gram = keep * self._gram + terms @ terms.T
        self._moment = keep * self._moment + terms @ rewards
        if self._steps % self._REFIT_STEPS == 0:
            self._weights = np.linalg.lstsq(self._gram, self._moment, rcond=1e-10)[0]
        self._steps += 1
        return residual
