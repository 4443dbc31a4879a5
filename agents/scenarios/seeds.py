"""Keep the fades of each purpose apart."""

from enum import IntEnum, unique

import numpy as np

from twr_gym import checks

MAX_SEED = 2**32 - 1
_PURPOSES = ("training", "validation", "test", "analysis")


@unique
class Stream(IntEnum):
    """The seeds of the purpose "analysis": fades on which no agent is trained or scored."""

    CAPACITIES = 0
    CLAIRVOYANT_WINDOWS = 1
    VISITED_LEVELS = 2
    SHADOW_ESTIMATOR = 3
    GAP_WINDOWS = 4
    GAP_BRANCHES = 5
    PREDICTOR = 6
    SURVEY = 7
    # These two count up from here, with a seed for each run.
    SOLVER_CHECK = 100
    VALUE_FIT = 1000


@unique
class Validation(IntEnum):
    """The seeds of the purpose "validation"."""

    CHECKPOINTS = 0
    TUNING = 1
    CONFIRMATION = 2


def analysis_rng(stream: Stream) -> np.random.Generator:
    return np.random.default_rng(stream_seed("analysis", stream))


def stream_seed(purpose: str, seed: int) -> int:
    """An environment seed for one purpose; no choice of `seed` makes two purposes share fades."""
    return (_PURPOSES.index(purpose) + 1) << 64 | checks.integer("seed", seed, 0, MAX_SEED)
