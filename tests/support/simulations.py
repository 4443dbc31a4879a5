"""Mean rewards from short runs on the test fades."""

from twr_agents.relay.figures.paper import _simulate
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.scoring.protocol import Protocol
from twr_agents.scoring.rollout import mean_reward


def rates(names, scenario, replicas=500, slots=4000, warmup=600):
    return [each.value for each in _simulate(names, scenario, Protocol(replicas, slots, warmup, 0))]


def rate(name, scenario, *size):
    return rates([name], scenario, *size)[0]


def score(agent, scenario, slots=1500):
    return mean_reward(agent, as_scenario(scenario), Protocol(256, slots, 300, 0))
