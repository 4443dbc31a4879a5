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
    home = Scenario() if args.agent == GENERALIST else agent.scenario or Scenario()
    _, scenario = arguments.only(arguments.scenarios(args, [home]))
    if scenario != home:
        if not (isinstance(agent, LearnedAgent) and agent.features.running_slots):
            raise InputError(
                f"{args.agent} has the fixed scales of its own scenario; leave out the scenario flags"
            )
        if reason := agent.why_unsupported(scenario):
            raise InputError(f"{args.agent} does not apply to {describe(scenario)}: {reason}")
        agent = agent.under(scenario)
    export_onnx(agent, args.out)
    print(f"The agent is in {args.out}" + (f", for {describe(scenario)}" if agent.scenario else ""))
