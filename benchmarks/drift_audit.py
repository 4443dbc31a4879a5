"""`drift` against `backpressure` on the solver audit's fading models: python benchmarks/drift_audit.py"""

from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from random_scenarios import draw
from twr_agents.baselines.registry import make_agent, why_unsupported
from twr_agents.evaluation import statistics
from twr_agents.simulation.measurement import measure
from twr_agents.simulation.protocol import Protocol
from twr_gym.scenario import describe

AUDITED = 200


def lead(seed: int) -> statistics.Estimate:
    """Paired, on the fades that `evaluate` scores."""
    scenario = draw(seed)
    protocol = Protocol.for_test(scenario)
    ours, theirs = (
        np.array([measure(make_agent(name, scenario), scenario, protocol).reward])
        for name in ("drift", "backpressure")
    )
    return statistics.mean(ours - theirs)


def main() -> None:
    seeds = [
        seed
        for seed in range(AUDITED)
        if draw(seed).channel_model.is_formula and not why_unsupported("backpressure", draw(seed))
    ]
    verdicts: Counter[str] = Counter()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, found in zip(seeds, pool.map(lead, seeds), strict=True):
            verdicts[found.verdict] += 1
            if found.verdict == "worse":
                print(f"{seed:3} {found} {describe(draw(seed))}", flush=True)
    print(f"drift on {len(seeds)} scenarios: {dict(verdicts)}")


if __name__ == "__main__":
    main()
