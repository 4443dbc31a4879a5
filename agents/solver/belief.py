"""`planner`: Bayes' rule over the hidden state, and the action that is best on average under that belief.

An action's value in each hidden state is that of the model with everything seen, as in QMDP (Littman,
Cassandra and Kaelbling, 1995). So it never acts only to find something out.

A belief is an array (rows, points of the hidden levels, states of the links that are not seen fresh). A link
that is seen late is forecast from its reading alone.
"""

import functools
from functools import reduce
from typing import NamedTuple, cast

import numpy as np

from twr_gym.compiler import Kernel, compilable
from twr_gym.interface import Model, Outcomes, levels_of, staying

from ..scenarios.survey import BELIEF_WORK, belief_cells, belief_work, unknown_links
from ..scoring.agent import BaseAgent, Carried
from .agents import SolvedAgent
from .informed import informed, why_no_bound
from .links import LinkMaker
from .lookup import Axis, Grid
from .optimum import plan

# A visible level that a play misses by this share of a usual move is four times less likely than one that it
# hits. Cells blur a level that is a number, and a whole one is only met or missed.
_BLUR, _WHOLE_BLUR = 1 / 16, 1e-3
_NO_BELIEF = 1e-9


class _Plays(NamedTuple):
    """From each distinct observation, point of the hidden levels and state of the links, with each action.

    `first` is the first case of an observation and a point. The `values` have those four axes. A way ends at
    the `visible` levels, and by the rows of a sparse matrix at some points.
    """

    values: np.ndarray
    first: np.ndarray
    starts: np.ndarray
    visible: np.ndarray
    weights: np.ndarray
    points: np.ndarray
    rows: np.ndarray


def why_no_planner(model: Model) -> str | None:
    if not model.has_hidden_state:
        return "nothing is hidden here"
    if model.constraints:
        return "it cannot keep constraints"
    if reason := why_no_bound(model):
        return reason
    if (work := belief_work(model)) > BELIEF_WORK:
        return f"its belief takes about {work:,.0f} plays in each slot, and the limit is {BELIEF_WORK:,}"
    return None


class BeliefAgent(BaseAgent):
    """Its state is the belief, the observations and the actions of the last slot."""

    _last: Carried = None

    def __init__(self, model: Model) -> None:
        found, kinds = plan(informed(model)), levels_of(model)
        self._model, self._solved = model, cast(SolvedAgent, found.solution.agent)
        self._is_stale, self._unknown = bool(found.problem.model.csi_delay), unknown_links(model)
        self._hidden = [index for index, kind in enumerate(kinds) if kind.name in model.hidden]
        self._grid = Grid([Axis(found.solution.grid.axes[index].points) for index in self._hidden])
        maker, cells = LinkMaker(found.problem), belief_cells(model)
        self._chains = [maker.link_chain(link, cells) for link in self._unknown]
        self._nodes = Grid([Axis(each.nodes) for each in self._chains])
        self._steady = np.ravel(reduce(np.multiply.outer, [each.probability for each in self._chains], 1.0))
        moves = found.problem.survey.moves
        blurs = [
            _WHOLE_BLUR if kind.is_whole else _BLUR * each.usual
            for kind, each in zip(kinds, moves, strict=True)
        ]
        self._blurs, self._tops = np.array(blurs)[model.visible_levels], [kind.top for kind in kinds]
        self._plays = functools.lru_cache(4)(self._played)

    def __reduce__(self) -> tuple[type, tuple[Model], dict[str, object]]:
        return BeliefAgent, (self._model,), {"_last": self._last, "held_rules": self.held_rules}

    @property
    def observation_size(self) -> int:
        return self._model.observation_size

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        if not state and self._last and len(self._last[0]) == len(observations):
            state = self._last
        before = np.zeros((len(observations), self._grid.size, self._nodes.size))
        if state:
            self._update(*state, observations, before)
        is_new = ~before.any(axis=(1, 2)) if starts is None or not state else starts
        before[is_new], before[is_new, 0] = 0, self._steady
        before = self._with_readings(before / before.sum(axis=(1, 2), keepdims=True), observations)
        before *= before.sum(axis=2, keepdims=True) > _NO_BELIEF
        belief = before
        for axis, link in enumerate(self._chains):
            belief = self._along(belief, axis, link.step)
        plays, index = self._plays_from(observations, belief)
        actions = np.einsum("rhz,rhza->ra", before if self._is_stale else belief, plays.values[index]).argmax(
            axis=1
        )
        self._last = belief, observations, actions
        return self._solved.player.choices[actions], self._last

    def _update(
        self, belief: np.ndarray, earlier: np.ndarray, actions: np.ndarray, seen: np.ndarray, into: np.ndarray
    ) -> None:
        plays, index = self._plays_from(earlier, belief)
        levels, count = seen.take(self._model.level_columns, 1), plays.values.shape[-1]
        _fill_posterior.run(
            belief, plays.first[index] + actions[:, None], count, *plays[2:], levels, self._blurs, into
        )

    def _with_readings(self, belief: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """Of the links in the slot before."""
        for column, link in enumerate(self._model.visible_links if self._model.csi_delay else ()):
            nodes, _, step, _ = self._chains[link]
            cells = np.abs(observations[:, column, None] - nodes).argmin(axis=1)
            forecast = np.linalg.matrix_power(step, self._model.csi_delay - 1)[cells]
            belief = self._along(belief, link, forecast[:, None].repeat(len(nodes), axis=1))
        return belief

    def _along(self, belief: np.ndarray, axis: int, step: np.ndarray) -> np.ndarray:
        """After a step of one link: the same for all rows, or one for each."""
        cells = np.moveaxis(belief.reshape(*belief.shape[:2], *self._nodes.shape), 2 + axis, -1)
        moved = cells.reshape(*step.shape[:-2], -1, len(step.T)) @ step
        return np.moveaxis(moved.reshape(cells.shape), -1, 2 + axis).reshape(belief.shape)

    def _plays_from(self, observations: np.ndarray, belief: np.ndarray) -> tuple[_Plays, np.ndarray]:
        """With each row's place in them. A slot need make no sense at points that no belief holds."""
        rows, index = np.unique(observations.view(f"V{observations.strides[0]}").ravel(), return_inverse=True)
        held, (believers, points) = np.zeros((len(rows), self._grid.size), bool), belief.any(axis=2).nonzero()
        held[index[believers], points] = True
        return self._plays(rows.tobytes(), held.tobytes()), index

    def _played(self, observations: bytes, held: bytes) -> _Plays:
        model, player, states = self._model, self._solved.player, self._nodes.size
        is_held = np.frombuffer(held, bool).reshape(-1, self._grid.size)
        rows, points = is_held.nonzero()
        seen = np.frombuffer(observations).reshape(len(is_held), -1)[rows, None]
        links, levels = (np.empty((len(rows), states, size)) for size in (model.links, len(model.levels)))
        links[..., model.visible_links] = seen[..., model.link_columns]
        links[..., self._unknown] = self._nodes.points(np.arange(states))
        levels[..., model.visible_levels] = seen[..., model.level_columns]
        levels[..., self._hidden] = self._grid.points(points)[:, None]
        links, levels = np.vstack(links), np.clip(np.vstack(levels), 0, self._tops)
        values = np.zeros((*is_held.shape, states, len(player.choices)))
        values[is_held] = self._solved.action_values(np.hstack([links, levels])).reshape(
            len(rows), states, -1
        )
        ways = player.outcomes(levels, player.acting(links, links))
        for arrive in player.arrivals:
            ways = _followed(ways, arrive(ways.levels))
        ends = staying(ways.levels[:, self._hidden])._replace(probabilities=ways.probabilities)
        matrix, first = (
            self._grid.matrix(ends)[0],
            (is_held.cumsum() - 1).reshape(is_held.shape) * values[0, 0].size,
        )
        visible = ways.levels.take(model.visible_levels, 1)
        return _Plays(values, first, ways.starts, visible, matrix.data, matrix.indices, matrix.indptr)


def _followed(first: Outcomes, then: Outcomes) -> Outcomes:
    """The ways of both, where `then` has a case for each way of the `first`."""
    probabilities = first.probabilities.repeat(np.diff(then.starts)) * then.probabilities
    return Outcomes(first.rewards, then.starts[first.starts], probabilities, then.levels)


@Kernel
@compilable
def _fill_posterior(
    belief: np.ndarray,
    cases: np.ndarray,
    actions: int,
    starts: np.ndarray,
    visible: np.ndarray,
    weights: np.ndarray,
    points: np.ndarray,
    rows: np.ndarray,
    seen: np.ndarray,
    blurs: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """`cases` has each row's and point's, in the first state of the links."""
    for row in range(belief.shape[0]):
        for point in range(belief.shape[1]):
            for state in range(belief.shape[2]):
                case = cases[row, point] + state * actions
                for way in range(starts[case], starts[case + 1]) if belief[row, point, state] else range(0):
                    unlikely = 1.0
                    for level in range(len(blurs)):
                        unlikely *= 1 + ((visible[way, level] - seen[row, level]) / blurs[level]) ** 2
                    share = belief[row, point, state] / unlikely**2
                    for entry in range(rows[way], rows[way + 1]):
                        posterior[row, points[entry], state] += share * weights[entry]
