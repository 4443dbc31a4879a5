from dataclasses import replace

import numpy as np
from hypothesis import given

from helpers import scenarios
from twr_gym.model import batch, slot
from twr_gym.model.fades import FadeSource


@given(scenarios)
def test_the_short_step_equals_the_full_one(scenario):
    scenario = replace(scenario, rates=None, rate_backoff=0, traffic=None)
    rules, rng = slot.rules_of(scenario), np.random.default_rng(0)
    assert batch.advance_for(rules) is batch.advance_short
    links, _, arrivals = FadeSource(scenario, rng, 8).draw(60)
    actions, runs = rng.integers(slot.IDLE, 3, (60, 8)), []
    for step in batch.STEPS.values():
        levels, ledgers = batch.empty_levels(rules, 8), np.zeros((60, batch.DROPPED2 + 1, 8))
        for at, ledger in enumerate(ledgers):
            step(rules, links, arrivals, at, levels, actions[at], ledger, batch.new_group(8))
        runs.append((levels.tolist(), ledgers.tolist()))
    assert runs[0] == runs[1]
