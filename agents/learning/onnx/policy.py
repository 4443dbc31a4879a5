"""A trained agent as a graph. This is the one second copy of the features, and a property test holds it to
the first.
"""

import math
from typing import Any, cast

import numpy as np

from ...simulation.running import TINY
from ..agent import LearnedAgent
from ..inputs.features import Features
from ..inputs.frames import Scales
from ..inputs.kernels import LARGEST_INPUT
from ..inputs.scaling import Scaling
from ..network import Network
from ..trained import ScaledAgent, TrainedAgent
from . import memory, slot
from .graph import FLOAT, State, Tensor, clip, joined, maximum, minimum, where
from .slot import Seen


def act(agent: TrainedAgent, observation: Tensor, state: State) -> Tensor:
    """The action, after the mask."""
    flag = state.read(precise=False)
    state.write(flag, 0.0 * observation.columns(0).cast() + 1)
    if isinstance(agent, ScaledAgent):
        scores = _scores(agent.network, _scaled(agent.scaling, observation.cast()), state)
    else:
        scores = _masked_scores(cast(LearnedAgent, agent), observation, flag.cast() > 0, state)
    return scores.apply("ArgMax", axis=1, keepdims=0, output="action")


def _scaled(scaling: Scaling, rows: Tensor) -> Tensor:
    if units := scaling.log_units:
        levels = rows.columns(*range(scaling.observation_size)[-len(units) :])
        rows = joined([rows, (1 + maximum(levels, 0.0) / units).apply("Log")])
    return clip((rows - scaling.shift) / scaling.scale, -scaling.clip, scaling.clip).cast(FLOAT)


def _masked_scores(agent: LearnedAgent, observation: Tensor, started: Tensor, state: State) -> Tensor:
    features, settings = agent.features, agent.features.settings()
    seen = Seen.of(observation, features.layout)
    frame, scales = (observation, settings.scales) if features.raw else _frame(features, seen, started, state)
    if features.history > 1:
        older = state.read(features.frame_size * (features.history - 1), precise=False)
        frame = joined([where(started, older, joined([frame] * (features.history - 1))), frame])
        state.write(older, frame.columns(*range(features.frame_size, features.size)))
    scores = _scores(agent.network, frame, state)
    if features.masked:
        may0, may2 = _mask(settings, scales, seen)
        lowest = scores.graph.constant(-np.inf, np.float32)
        scores = joined(
            [
                where(may0, scores.columns(0), lowest),
                scores.columns(1),
                where(may2, scores.columns(2), lowest),
            ]
        )
    return scores


def _frame(features: Features, seen: Seen, started: Tensor, state: State) -> tuple[Tensor, Scales]:
    settings = features.settings()
    columns, scales = list[Tensor](), settings.scales
    if features.running_slots:
        columns, scales = memory.running_columns(settings, seen, state)
    if features.remember_moves:
        columns += memory.move_columns(scales, seen, started, state)
    if features.predictor:
        columns += memory.forecast_columns(settings.predictor, scales, seen, state)
    columns += _linear_columns(scales, seen)
    if seen.sources:
        cap = settings.queue_cap
        columns += [minimum(level, cap) / min(scales.rules.queue, cap) * 4 - 2 for level in seen.sources]
    unit = maximum(minimum(scales.mean0, scales.mean2), TINY)
    levels = (*seen.queues, *(seen.sources or ()))
    columns += [(1 + maximum(level, 0.0) / unit).apply("Log") - 1 for level in levels]
    frame = (
        clip(joined(columns), -LARGEST_INPUT, LARGEST_INPUT)
        if features.remembered_columns
        else joined(columns)
    )
    return frame.cast(FLOAT), scales


def _linear_columns(scales: Scales, seen: Seen) -> list[Tensor]:
    rules, shift = scales.rules, scales.direct_shift
    means, spreads, sides = (scales.mean0, scales.mean2), (scales.spread0, scales.spread2), (0, 1)
    state = slot.planned(rules, seen)
    sends = [slot.send(rules, state, side) for side in sides]
    drained = [minimum(state.links[1 - side], state.queues[side]) for side in sides]
    columns = [
        *((seen.links[side] - means[side]) / spreads[side] for side in sides),
        *(minimum(level / rules.size, 1.0) * 4 - 2 for level in seen.queues),
        *((send.refused > 0).cast() for send in sends),
        *((sends[side].stored + shift - means[side]) / spreads[side] for side in sides),
        *((bits + shift - minimum(*means)) / scales.drain_spread for bits in drained),
    ]
    return columns + ([(seen.direct - shift) / maximum(*spreads)] if isinstance(seen.direct, Tensor) else [])


def _mask(settings: Any, scales: Scales, seen: Seen) -> list[Tensor]:
    """Whether each user may send."""
    rules, least = scales.rules, settings.least_capacity
    hoped = slot.planned(
        rules, seen._replace(links=(maximum(seen.links[0], least), maximum(seen.links[1], least)))
    )
    is_strict = settings.longest_wait < math.inf
    allowed = []
    for side in (0, 1):
        send = slot.send(rules, hoped, side)
        upheld = send.refused <= 0
        if settings.masks_by_level:
            upheld &= slot.fits(rules, seen.level(rules, side), rules.size)
        if settings.running_slots:  # their cap may be the real size
            upheld |= rules.size >= settings.scales.rules.size
        allowed.append((send.admitted > 0) & upheld if is_strict else send.admitted > 0)
    return allowed


def _scores(network: Network, inputs: Tensor, state: State) -> Tensor:
    def dense(name: str, rows: Tensor) -> Tensor:
        weight, bias = (
            rows.graph.constant(network.weights[f"{name}.{part}"], np.float32) for part in ("weight", "bias")
        )
        return rows @ weight + bias

    if network.recurrent:
        size = int(network.dense.widths[0])
        hidden, cell = state.read(size, precise=False), state.read(size, precise=False)
        gates = dense("lstm", joined([inputs, hidden]))
        admit, forget, new, output = (gates.columns(*range(at * size, (at + 1) * size)) for at in range(4))
        kept = state.write(cell, forget.apply("Sigmoid") * cell + admit.apply("Sigmoid") * new.apply("Tanh"))
        inputs = state.write(hidden, output.apply("Sigmoid") * kept.apply("Tanh"))
    last = len(network.dense.widths) - 2
    for layer in range(last):
        inputs = dense(f"dense{layer}", inputs).apply(network.activation.capitalize())
    return dense(f"dense{last}", inputs)
