"""Make an agent that samples give one score for one seed."""

import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from .calling import Caller, owner_of


@contextmanager
def seeded(seed: int, agent: object = None) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and torch. They, and those that we know of in `agent`, are
    put back afterwards.
    """
    with ExitStack() as stack:
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            stack.enter_context(torch.random.fork_rng(devices=[]))
            torch.default_generator.manual_seed(seed)
        for rng in _own_generators(owner_of(agent)):
            stack.callback(setattr, rng.bit_generator, "state", rng.bit_generator.state)
        yield


def _own_generators(owner: object) -> list[np.random.Generator]:
    """Our agents keep one, and SB3's DQN explores with that of its action space."""
    if isinstance(inner := getattr(owner, "caller", None), Caller):  # a pipeline
        owner = inner.owner
    found = getattr(owner, "_rng", None), getattr(getattr(owner, "action_space", None), "np_random", None)
    return [rng for rng in found if isinstance(rng, np.random.Generator)]
