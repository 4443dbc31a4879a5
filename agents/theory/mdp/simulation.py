"""What a solved policy earns in the real system."""

import numpy as np

from twr_gym import SystemModel
from twr_gym.model.batch import REWARD
from twr_gym.system.player import player_of

from ..._progress import report
from ...scenarios.seeds import Stream
from ...simulation.protocol import Protocol
from ...simulation.rollout import Replicas, blocks
from ..control_variates import PRECISION, controlled_mean, exact_means
from .planner import Plan

# The replicas, and their slots: at the first look, at most if the reward is the solved one, and else.
_COMPILED, _IN_PYTHON = (512, 1024, 8192, 32_768), (96, 512, 512, 2048)
# Fewer replicas play where a read takes many weights.
_WEIGHTS, _FEWEST = 2**15, 48


def simulated_reward(system: SystemModel, plan: Plan) -> tuple[float, float]:
    """From the start, on fades that no agent is scored on; and a margin for their sampling noise.

    How long the levels take to settle is not known. So the run doubles, and its first quarter never counts.
    """
    count, due, enough, most = _COMPILED if player_of(system).is_compiled else _IN_PYTHON
    count = max(min(count, _WEIGHTS // plan.solution.grid.widest), _FEWEST)
    replicas, means = Replicas(plan.solution.agent, system, count), exact_means(system)
    precision, parts = PRECISION * plan.scale, []
    for block in blocks(system, Protocol.for_analysis(Stream.SOLVER_CHECK, count, most)):
        ledger = replicas.play(block).ledger
        parts.append(np.vstack([ledger[:, REWARD].mean(axis=0), block.fades.seen.mean(axis=0)]))
        played = block.first + len(ledger)
        report(played / due)
        if played >= due:
            earned, noise = controlled_mean(np.mean(parts[(len(parts) + 2) // 4 :], axis=0), means)
            agrees = abs(earned - plan.solution.gain) <= noise + max(precision, plan.refinement)
            if agrees and (noise <= precision or played >= enough):
                break
            due *= 2
    return earned, noise
