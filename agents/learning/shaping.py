"""What a learner gets in place of the observations and rewards. Scores never come from here.

Two changes to the reward leave the ranking of policies by its long-run mean as it is:

- `potential` times the change in Q0 + Q2 pays for a bit partly when it is admitted. With bounded buffers
  these terms cancel over time.
- A least-squares prediction of the reward from the observed channel alone is subtracted. No action can move
  it, and without it the luck of the next fade drowns the difference between actions.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from twr_gym import Scenario
from twr_gym.model.observation import C0, C2, Q0, Q2, Layout

from .features import Features
from .remembering import RUNNING_MEANS

_LARGEST_RELATIVE_REWARD = 5.0


class Shaper:
    """Turns a batch's observations into features, and shapes its rewards."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        masked: bool,
        history: int,
        potential: float,
        virtual_cap: float,
        running_slots: int,
        remember_moves: bool,
    ) -> None:
        fitted = Features.fit(scenario, history, virtual_cap, masked)
        features = fitted.told_nothing(scenario, running_slots, virtual_cap) if running_slots else fitted
        self.features = replace(features, remember_moves=remember_moves)
        self.cap, self.potential, self._weights = fitted.scales.rules.size, potential, scenario.weights
        self.forget()

    def capped(self, scenario: Scenario) -> Scenario:
        """The scenario with the virtual cap made real."""
        return replace(scenario, buffer_size=self.cap)

    def forget(self) -> None:
        """Start the regression afresh, so that a seed repeats its rewards."""
        self._luck = _ChannelLuck(self.features.layout, self.features.mean)
        self._relative = RelativeRewards(self.features.layout, self.potential)

    def start(self, observations: np.ndarray) -> np.ndarray:
        self._raw, self._encoded = observations, self.features.encode(observations)
        return self._encoded.inputs

    def step(self, observations: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        before, self._raw = self._raw, observations
        if self.features.running_slots:
            rewards = self._relative(before, observations, rewards, self._encoded.memory, self._weights)
        else:
            change, (paid0, paid2) = observations - before, (self.potential * each for each in self._weights)
            rewards = self._luck.remove(before, rewards + paid0 * change[:, Q0] + paid2 * change[:, Q2])
            rewards /= min(self.features.spread) * max(self._weights)
        self._encoded = self.features.encode(observations, self._encoded)
        return self._encoded.inputs, rewards.astype(np.float32)


class RelativeRewards:
    """Shaped rewards in units of the running mean capacities m0 and m2, so that they are alike on all links.

    A bit in Q0 is paid 2·m2/(m0 + m2) times the `potential`, and one in Q2 likewise. A slot of the weaker
    link then earns about as much as one of the stronger. As the means move, this weighs slots unequally, so
    the ranking of policies holds only roughly.
    """

    def __init__(self, layout: Layout, potential: float) -> None:
        self._luck, self._potential = _ChannelLuck(layout, (1.0, 1.0)), potential

    def __call__(
        self,
        before: np.ndarray,
        after: np.ndarray,
        rewards: np.ndarray,
        memory: np.ndarray,
        weights: ArrayLike,
    ) -> np.ndarray:
        """`memory` is that of the features `before`. `weights` is one pair, or one for each row."""
        means = np.maximum(memory[:, RUNNING_MEANS], 1e-6)
        product, total = means.prod(axis=1), means.sum(axis=1)
        paid = 2 * self._potential * means[:, ::-1] / total[:, None] * weights
        rewards = (rewards + (paid * (after - before)[:, [Q0, Q2]]).sum(axis=1)) / np.max(weights, axis=-1)
        relative = before.copy()
        relative[:, [C0, C2]] /= means
        residual = self._luck.remove(relative, rewards * total / product)
        # Very unequal links count for less, as their buffers hold many slots' worth of the reward.
        balance = 2 * np.sqrt(product) / total
        return balance * np.clip(residual, -_LARGEST_RELATIVE_REWARD, _LARGEST_RELATIVE_REWARD)


class _ChannelLuck:
    """A running regression of the reward on the channel."""

    _MEMORY = 50_000  # transitions
    _REFIT_STEPS = 8

    def __init__(self, layout: Layout, mean: tuple[float, float]) -> None:
        self._links = layout.link_columns
        terms = len(self._links) + 2
        self._mean = mean
        self._gram = np.zeros((terms, terms))
        self._moment = np.zeros(terms)
        self._weights: np.ndarray = np.zeros(terms)
        self._steps = 0

    def remove(self, observations: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        c0, c2, *cd = observations.T[self._links]
        gap = np.abs(c0 * self._mean[1] - c2 * self._mean[0]) / (sum(self._mean) + 1e-9)
        terms = np.array([np.ones_like(c0), c0, c2, gap, *cd], dtype=np.float64)
        residual = rewards - self._weights @ terms
        keep = np.exp(-len(rewards) / self._MEMORY)
        self._gram = keep * self._gram + terms @ terms.T
        self._moment = keep * self._moment + terms @ rewards
        if self._steps % self._REFIT_STEPS == 0:
            self._weights = np.linalg.lstsq(self._gram, self._moment, rcond=1e-10)[0]
        self._steps += 1
        return residual
