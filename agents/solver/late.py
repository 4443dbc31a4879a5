"""The Bellman equation of an agent that sees a part of the state now, and is told all of it some slots late.

Its state is the told one x, with the `depth` steps h since: each a choice and what the agent then saw. With
P(h | x) for the chance of seeing that, U = P·V obeys a linear equation under the maximum,

    U(x, h) + g·P(h | x) = max [R(x, h, a) + Σ T(x → x') U(x', h')],

where T is the table's for the oldest step of h, and h' drops that step and adds one for a and each sight.
x is a point of the table's grid, with the state of the channel in the slot before.

A choice is an action, with the point of the channel as far as the agent sees it before it acts.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cancel import checkpoint
from .bellman import Greedy
from .channel import Channel
from .table import Table

_IMPOSSIBLE = 1e-200  # a chance that a quotient must not rest on
_LARGEST_KEY = 2**62


class Sights(NamedTuple):
    """Labels from 0 on, equal where the agent cannot tell two things apart.

    `before` and `after` are of the channel's (states, points), and `levels` of the table's reached points.
    """

    before: np.ndarray
    after: np.ndarray
    levels: np.ndarray


class _Steps(NamedTuple):
    """A slot leads from a `source` to a `target` by a `step`, with a `weight` in a `state` of the channel.

    The steps of one choice have `sights` numbers in a row, and `kinds` is the count of all.
    """

    source: np.ndarray
    step: np.ndarray
    target: np.ndarray
    state: np.ndarray
    weight: np.ndarray
    sights: int
    kinds: int


class Late(NamedTuple):
    """Its arrays end in the axes (rows, channel states). The sorted `keys` spell each row's x and h.

    `rewards` begins with the axes (sights before, actions), and the `moves` in turn lead to its entries.
    """

    links: Channel
    steps: _Steps
    depth: int
    keys: np.ndarray
    chance: np.ndarray
    rewards: np.ndarray
    moves: list[sparse.csr_array]

    @classmethod
    def of(cls, table: Table, links: Channel, sights: Sights, prices: np.ndarray) -> "Late":
        """At the depth 0. Any excess over a limit pays its price."""
        points, states, actions = len(table.reached), len(links.probability), table.actions
        spelled = [(each, numbers.ravel()) for each in table.blocks for numbers in each.outcomes()]
        ends = sparse.vstack([each.ends[numbers] for each, numbers in spelled], "csr")
        earned = np.concatenate(
            [each.rewards[numbers] - prices @ each.excesses[:, numbers] for each, numbers in spelled]
        )
        earned += ends @ table.arrival_rewards.repeat(states)
        source, state, point, action = np.indices((points, *links.reads.shape, actions), sparse=True)
        choice, choices = sights.before[state, point] * actions + action, (sights.before.max() + 1) * actions
        cases = np.ravel((choice * points + source) * states + state)
        weights = np.resize(links.weights.repeat(actions), len(cases))
        rewards = np.bincount(cases, weights * earned, choices * points * states).reshape(choices, points, -1)

        afters, labels = sights.after.max() + 1, sights.levels.max() + 1
        rows = cases * afters + np.resize(sights.after.repeat(actions), len(cases))
        merging = sparse.csr_array(
            (weights, (rows, np.arange(len(rows)))), (rewards.size * afters, len(rows))
        )
        moves = (
            merging @ ends @ sparse.kron(table.arrival_matrix(), sparse.eye_array(states), "csr")
        ).tocoo()
        chosen, origin, cell, after = np.unravel_index(moves.row, (*rewards.shape, afters))
        target = moves.col // states
        step = (chosen * afters + after) * labels + sights.levels[target]
        sizes = int(afters * labels), int(choices * afters * labels)
        steps, kept = _merged(_Steps(origin, step, target, cell, moves.data, *sizes), rewards)

        size = len(kept) * states
        places = (steps.step // steps.sights * len(kept) + steps.source) * states + steps.state
        moves = sparse.csr_array(
            (steps.weight, (places, steps.target * states + steps.state)), (choices * size, size)
        )
        means = _ahead(links, rewards[:, kept]).reshape(-1, actions, len(kept), states)
        return cls(links, steps, 0, np.arange(len(kept)), np.ones((len(kept), states)), means, [moves])

    def deeper(self, values: np.ndarray, most: float) -> tuple["Late", np.ndarray] | None:
        """With a first guess from these `values`. None if that would take over `most` numbers."""
        steps, (rows, states), choices = self.steps, self.chance.shape, self.rewards.size // self.chance.size
        words = steps.kinds**self.depth
        firsts = np.searchsorted(self.keys // words, np.arange(steps.target.max() + 2))
        counts, longest = np.diff(firsts)[steps.target], (int(steps.source.max()) + 1) * words * steps.kinds
        if counts.sum() * choices > most or longest > _LARGEST_KEY:
            return None
        each = np.arange(len(counts)).repeat(counts)
        older = np.arange(len(each)) + (firsts[steps.target] - np.cumsum(counts) + counts)[each]
        spelled = (steps.source * steps.kinds + steps.step)[each] * words + self.keys[older] % words
        keys, newer = np.unique(spelled, return_inverse=True)
        if len(keys) * states * choices > most / 4:
            return None
        places = (row * states + steps.state[each] for row in (newer, older))
        prepend = sparse.csr_array((steps.weight[each], tuple(places)), (len(keys) * states, rows * states))

        def lifted(array: np.ndarray) -> np.ndarray:
            moved = np.array([prepend @ part for part in array.reshape(-1, rows * states)])
            return _ahead(self.links, moved.reshape(*array.shape[:-2], len(keys), states))

        shorter = np.searchsorted(self.keys, keys // steps.kinds) + keys % steps.kinds // steps.sights * rows
        summing = sparse.csr_array(
            (np.ones(len(keys)), (shorter, np.arange(len(keys)))), (choices * rows, len(keys))
        )
        moves = [
            sparse.kron(summing, sparse.eye_array(states), "csr"),
            sparse.block_diag([prepend] * choices, "csr"),
        ]
        late = Late(self.links, steps, self.depth + 1, keys, lifted(self.chance), lifted(self.rewards), moves)
        return late, late._per_chance(lifted(self._weighted(values)))

    def greedy(self, values: np.ndarray) -> Greedy:
        """Values are a column, with a row for each state that can occur."""
        totals, occurs = self.rewards + self._moved(values), self.chance > _IMPOSSIBLE
        sights, actions = totals.shape[:2]
        choices = totals.argmax(axis=1)[:, occurs] + actions * np.arange(sights)[:, None]
        places = choices * occurs.size + np.flatnonzero(occurs)
        chance = self.chance[occurs]

        def mean(array: np.ndarray) -> np.ndarray:
            return (array.take(places).sum(axis=0) / chance)[:, None]

        return Greedy(mean(totals), lambda vector: mean(self._moved(vector)))

    def _moved(self, values: np.ndarray) -> np.ndarray:
        checkpoint()
        moved = self._weighted(values).ravel()
        for matrix in self.moves:
            moved = matrix @ moved
        return _ahead(self.links, moved.reshape(self.rewards.shape))

    def _weighted(self, values: np.ndarray) -> np.ndarray:
        weighted = np.zeros(self.chance.shape)
        weighted[self.chance > _IMPOSSIBLE] = values[:, 0]
        return weighted * self.chance

    def _per_chance(self, weighted: np.ndarray) -> np.ndarray:
        occurs = self.chance > _IMPOSSIBLE
        return (weighted[occurs] / self.chance[occurs])[:, None]


def _ahead(links: Channel, array: np.ndarray) -> np.ndarray:
    return links.ahead(array.reshape(-1, array.shape[-1])).reshape(array.shape)


def _merged(steps: _Steps, rewards: np.ndarray) -> tuple[_Steps, np.ndarray]:
    """Points whose slots are the same become one, such as those that differ only in the last ACK.

    Equal sums with random factors tell them. It also gives one point of each kind.
    """
    rng = np.random.default_rng(0)
    factors = [rng.random(each.max() + 1)[each] for each in (steps.step, steps.target, steps.state)]
    sums = np.bincount(steps.source, steps.weight * np.prod(factors, axis=0))
    earned = (rewards * rng.random((len(rewards), 1, rewards.shape[2]))).sum(axis=(0, 2))
    _, kept, kinds = np.unique(sums + 1j * earned, return_index=True, return_inverse=True)
    stays = np.isin(steps.source, kept)
    source, step, target, state, weight = (each[stays] for each in steps[:5])
    return _Steps(kinds[source], step, kinds[target], state, weight, steps.sights, steps.kinds), kept
