"""Ship each agent that beats the pretrained one of its id: python benchmarks/ship_better.py FOLDER

The folder is one of `twr benchmark --export-best`. Both agents play the same validation fades, which picked
neither one's checkpoint, and the 95% interval of the difference decides.
"""

import argparse
import shutil
from dataclasses import replace
from pathlib import Path

import twr_agents
from twr_agents.evaluation import statistics
from twr_agents.learning.storage import SHIPPED
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import rewards_of

UNUSED_SEED = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    for folder in sorted(parser.parse_args().folder.iterdir()):
        new, old = twr_agents.load(folder), twr_agents.load(SHIPPED / folder.name)
        protocol = replace(Protocol.for_test(new.scenario, seed=UNUSED_SEED), purpose="validation")
        ours, theirs = rewards_of([new, old], new.scenario, protocol)
        lead = statistics.mean((ours - theirs)[None])
        print(f"{folder.name}: {lead.value:+.4f} [{lead.low:+.4f}, {lead.high:+.4f}] {lead.verdict}")
        if lead.verdict == "better":
            shutil.copytree(folder, SHIPPED / folder.name, dirs_exist_ok=True)


if __name__ == "__main__":
    main()
