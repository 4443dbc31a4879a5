"""What a learner gets in place of the observations and rewards. Scores never come from here."""

import numpy as np

from twr_gym.model.observation import Q0, Q2

from .features import Features


class Shaper:
    """Turns a batch's observations into features, and shapes its rewards.

    Two changes to the reward leave the ranking of policies by that average as it is:

    - `potential` times the change in Q0 + Q2 pays for a bit partly when it is admitted. With bounded
      buffers these terms cancel over time.
    - A least-squares prediction of the reward from the observed channel alone is subtracted. No action
      can move it, and without it the luck of the next fade drowns the difference between actions.
    """

    def __init__(self, features: Features, potential: float, weights: tuple[float, float]) -> None:
        self.features = features
        self._potential = potential * weights[0], potential * weights[1]
        self._unit = min(features.spread) * max(weights)
        self.forget()

    def forget(self) -> None:
        """Start the regression afresh, so that a seed repeats its rewards."""
        self._luck = _ChannelLuck(self.features)

    def start(self, observations: np.ndarray) -> np.ndarray:
        self._raw = observations
        self._stacked = self.features.stack(self.features.encode(observations), None, None)
        return self._stacked

    def step(self, observations: np.ndarray, rewards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        before, self._raw = self._raw, observations
        change = observations - before
        rewards = rewards + self._potential[0] * change[:, Q0] + self._potential[1] * change[:, Q2]
        rewards = self._luck.remove(before, rewards) / self._unit
        self._stacked = self.features.stack(self.features.encode(observations), self._stacked, None)
        return self._stacked, rewards.astype(np.float32)


class _ChannelLuck:
    """A running regression of the reward on the channel."""

    _MEMORY = 50_000  # transitions
    _REFIT_STEPS = 8

    def __init__(self, features: Features) -> None:
        self._links = features.layout.link_columns
        terms = len(self._links) + 2
        self._mean = features.mean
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
