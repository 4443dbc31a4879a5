"""Keep the fades of each purpose apart."""

from twr_gym import checks

MAX_SEED = 2**32 - 1
_PURPOSES = ("training", "validation", "test", "analysis")


def stream_seed(purpose: str, seed: int) -> int:
    """An environment seed for one purpose; no choice of `seed` makes two purposes share fades."""
    return (_PURPOSES.index(purpose) + 1) << 64 | checks.integer("seed", seed, 0, MAX_SEED)
