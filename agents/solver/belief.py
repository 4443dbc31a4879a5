"""`planner`: Bayes' rule over the hidden state, and the action that is best on average under that belief.

An action's value in each hidden state is that of the model with everything seen, as in QMDP (Littman,
Cassandra and Kaelbling, 1995). So it never acts only to find something out.

A belief is an array (rows, points of the hidden levels, states of the links that are not seen fresh). A link
that is seen late is forecast from its reading alone.
"""

from typing import Any, NamedTuple

import numpy as np

from twr_gym.compiler import Kernel, compilable
from twr_gym.interface import Model, Outcomes, levels_of, staying

from ..scenarios.effort import MOST_BELIEF_WORK, Belief
from ..scoring.agent import BaseAgent, Carried
from .channel import steady_state
from .informed import informed, why_no_bound
from .links import LinkMaker
from .lookup import Axis, Grid
from .optimum import plan

# Cells blur a visible level that is a number. A play that misses it by this share of a usual move is four
# times less likely than one that hits it.
_BLUR = 1 / 16
_NO_BELIEF = 1e-12


class _Plays(NamedTuple):
    """A case is a row of levels with a state of the links and an action, as the axes of the `values` are.

    Its ways are those from `starts[case]` on. Each ends at the `visible` levels, and by its row of a sparse
    matrix at some points of the hidden ones.
    """

    values: np.ndarray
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
    if (work := Belief.of(model).work) > MOST_BELIEF_WORK:
        return f"its belief takes about {work:,.0f} plays in each slot, and the limit is {MOST_BELIEF_WORK:,}"
    return None


class BeliefAgent(BaseAgent):
    """Its state is the belief, the observations and the actions of the last slot."""

    _last: Carried = None
    _last_plays: tuple[_Plays, np.ndarray]

    def __init__(self, model: Model) -> None:
        found, kinds, size = plan(informed(model)), levels_of(model), Belief.of(model)
        self._model = model
        self._solved: Any = found.solution.agent  # without constraints it has action values
        self._is_stale, self._unknown = bool(found.problem.model.csi_delay), size.links
        self._hidden = [index for index in range(len(kinds)) if index not in model.visible_levels]
        self._levels = Grid([Axis(axis.points) for axis in found.solution.grid.axes[: len(kinds)]])
        self._grid, maker = Grid([self._levels.axes[i] for i in self._hidden]), LinkMaker(found.problem)
        self._chains = [maker.link_chain(link, size.cells) for link in self._unknown]
        self._nodes = Grid([Axis(each.nodes) for each in self._chains])
        self._steady = steady_state(self._chains)
        moves, self._tops = found.problem.survey.moves, np.array([kind.top for kind in kinds])
        self._sharpness = np.array(
            [0.0 if kinds[i].is_whole else 1 / _BLUR / moves[i].usual for i in model.visible_levels]
        )
        self._table, reached = None, found.solution.reached
        if size.is_tabulated:
            self._table = self._played(np.zeros((len(reached), model.links)), self._levels.points(reached))
            self._places = np.zeros(self._levels.size, np.int64)
            self._places[reached] = np.arange(len(reached))

    @property
    def observation_size(self) -> int:
        return self._model.observation_size

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        if not state and self._last and len(self._last[0]) == len(observations):
            state = self._last  # as for the other baselines, a caller need not pass it back
        first = np.outer(np.arange(self._grid.size) == 0, self._steady)
        before = self._updated(state, observations) if state else np.tile(first, (len(observations), 1, 1))
        if starts is not None:
            before[starts] = first
        belief = before = self._with_readings(before, observations)
        for axis, link in enumerate(self._chains):
            belief = self._along(belief, axis, link.step)
        plays, places = self._last_plays = self._plays_from(observations, belief)
        weights = (before if self._is_stale else belief)[:, :, None]
        actions = (weights @ plays.values[places]).sum(axis=(1, 2)).argmax(axis=1)
        self._last = belief, observations, actions
        return self._solved.player.choices[actions], self._last

    def _updated(self, state: tuple[np.ndarray, ...], observations: np.ndarray) -> np.ndarray:
        """Bayes' rule. What no play explains leaves a belief as it was."""
        belief, earlier, actions = state
        plays, places = self._last_plays if state is self._last else self._plays_from(earlier, belief)
        cases, levels = (
            places * plays.values[0].size + actions[:, None],
            observations.take(self._model.level_columns, 1),
        )
        posterior = np.zeros(belief.shape)
        _fill_posterior.run(
            belief, cases, plays.values.shape[-1], *plays[1:], levels, self._sharpness, posterior
        )
        posterior = np.where(posterior.any(axis=(1, 2), keepdims=True), posterior, belief)
        posterior /= posterior.sum(axis=(1, 2), keepdims=True)
        return posterior * (posterior > _NO_BELIEF)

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
        """With the place in them of each row and point. A slot need make no sense where no belief is."""
        model, (rows, points) = self._model, np.nonzero(belief.any(axis=2))
        links, levels = np.zeros((len(rows), model.links)), np.empty((len(rows), len(self._tops)))
        links[:, model.visible_links] = observations[:, model.link_columns][rows]
        levels[:, model.visible_levels] = observations[:, model.level_columns][rows]
        levels[:, self._hidden] = self._grid.points(points)
        levels, places = np.clip(levels, 0, self._tops), np.zeros(belief.shape[:2], np.int64)
        if self._table:
            matrix, _ = self._levels.matrix(staying(levels))
            places[rows, points] = self._places[matrix.indices[matrix.indptr[:-1]]]
            return self._table, places
        places[rows, points] = np.arange(len(rows))
        return self._played(links, levels), places

    def _played(self, links: np.ndarray, levels: np.ndarray) -> _Plays:
        """Each row in each state of the unknown links."""
        player, states, count = self._solved.player, self._nodes.size, len(levels)
        links, levels = links.repeat(states, axis=0), levels.repeat(states, axis=0)
        links[:, self._unknown] = np.tile(self._nodes.points(np.arange(states)), (count, 1))
        values = self._solved.action_values(np.hstack([links, levels])).reshape(count, states, -1)
        ways = player.outcomes(levels, player.acting(links, links))
        for arrive in player.arrivals:
            ways = _followed(ways, arrive(ways.levels))
        matrix, _ = self._grid.matrix(
            staying(ways.levels[:, self._hidden])._replace(probabilities=ways.probabilities)
        )
        visible = ways.levels.take(self._model.visible_levels, 1)
        return _Plays(values, ways.starts, visible, matrix.data, matrix.indices, matrix.indptr)


def _followed(first: Outcomes, then: Outcomes) -> Outcomes:
    """The ways of both, where `then` has a case for each way of the `first`."""
    probabilities = then.by_way(first.probabilities) * then.probabilities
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
    sharpness: np.ndarray,
    posterior: np.ndarray,
) -> None:
    """`cases` are those of each row and point in the first state. A level without `sharpness` must be met."""
    for row in range(belief.shape[0]):
        for point in range(belief.shape[1]):
            for state in range(belief.shape[2]):
                case, prior = cases[row, point] + state * actions, belief[row, point, state]
                for way in range(np.uint32(starts[case]), np.uint32(starts[case + (prior > 0)])):
                    likely = prior
                    for level in range(len(sharpness)):
                        off = visible[way, level] - seen[row, level]
                        if sharpness[level]:
                            likely /= (1 + (off * sharpness[level]) ** 2) ** 2
                        elif off:
                            likely = 0.0
                    if likely:
                        for entry in range(np.uint32(rows[way]), np.uint32(rows[way + 1])):
                            posterior[row, np.uint32(points[entry]), state] += likely * weights[entry]
