"""An observation space that carries its features. SB3 keeps it in a model and its zip, for scoring."""

import copy
import sys
import time

import gymnasium as gym
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm

from twr_gym.model.observation import UNLIMITED

from .features import Features


class FeatureSpace(gym.spaces.Box):
    """`handed` lists the features of each later env that its model was given, with the time in ns."""

    handed: tuple[tuple[int, Features], ...] = ()

    def __init__(self, features: Features) -> None:
        super().__init__(-UNLIMITED, UNLIMITED, (features.size,), np.float32)
        self.features = features

    def __eq__(self, other: object) -> bool:
        """The bounds mean nothing, and released zips hold infinite ones."""
        return self.shape == other.shape if isinstance(other, FeatureSpace) else super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        """`set_env` and `load(env=)` keep the model's space, and this check is all that they tell us."""
        check = sys._getframe(1)
        if check.f_code.co_name == "check_for_correct_spaces" and check.f_back and self == other:
            method, model = check.f_back.f_code.co_name, check.f_back.f_locals.get("self")
            if isinstance(other, FeatureSpace) and method in ("load", "set_env"):
                space = self
                if isinstance(model, BaseAlgorithm):  # it shares this space with its first env
                    space = model.observation_space = copy.copy(self)
                space.handed = (*self.handed, (time.time_ns(), other.features))
        return not self == other

    def last_trained_on(self, model: BaseAlgorithm, live: Features | None) -> Features:
        """SB3 notes when `learn` was last called, in a model and in its zip.

        `live` is the features of the model's env. If that came some other way, nothing tells since when.
        """
        known = [(0, self.features), *self.handed]
        if live and live != known[-1][1]:
            return live
        return [features for since, features in known if since <= model.start_time][-1]
