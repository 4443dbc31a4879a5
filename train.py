"""`python train.py ARGS` is `twr train ARGS`."""

import sys

if __name__ == "__main__":
    try:
        from twr_agents.cli import main
    except ModuleNotFoundError as error:
        sys.exit(f"train.py: {error}. Run `make run`, or install the project first: pip install -e .")
    sys.exit(main(["train", *sys.argv[1:]]))
