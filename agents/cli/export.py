"""`twr export`."""

from argparse import Namespace

from twr_gym import Scenario
from twr_gym.checks import InputError
from twr_gym.scenario import describe

from ..learning.agent import LearnedAgent
from ..learning.onnx.export import export_onnx, opened
from ..learning.storage import GENERALIST
from . import arguments


def export(args: Namespace) -> None:
    agent = opened(args.agent)
    stored = (
        agent.info.get("scenario") if isinstance(agent, LearnedAgent) and args.agent != GENERALIST else None
    )
    home = Scenario.from_dict(stored | {"channel": None}) if stored else Scenario()
    home = agent.scenario if stored and agent.scenario else home
    _, scenario = arguments.only(arguments.scenarios(args, [home]))
    if scenario != home or args.env:
        if not isinstance(agent, LearnedAgent):
            raise InputError(f"{args.agent} holds no rules of a slot; leave out the scenario flags")
        agent = agent.under(scenario)
    export_onnx(agent, args.out)
    print(f"The agent is in {args.out}" + (f", for {describe(scenario)}" if agent.scenario else ""))
