"""Train `generalist` on one core: python benchmarks/train_generalist.py NEW_FOLDER"""

import argparse
from pathlib import Path

import random_links
import twr_agents

SCENARIOS, STEPS = 8000, 30_000_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    if folder.exists():
        parser.error(f"{folder} already exists; give a new folder")
    agent = twr_agents.train(random_links.scenarios(SCENARIOS, seed=0), steps=STEPS)
    twr_agents.save(agent, folder)
    print(f"trained in {agent.info['train_seconds'] / 60:.1f} minutes; the agent is in {folder}")


if __name__ == "__main__":
    main()
