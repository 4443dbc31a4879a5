"""The numbers that steer a solve's grids and iteration. They trade its time against its stated error."""

from enum import IntEnum
from typing import NamedTuple


class Detail(NamedTuple):
    """How fine a grid is: the levels' `resolution`, a Markov link's `cells`, and the channel's `points`.

    A real part of an action has so many `steps`.
    """

    resolution: float
    cells: int
    points: int  # a power of two
    steps: int


class Knob(IntEnum):
    """A place in a `Detail`."""

    RESOLUTION, CELLS, POINTS, STEPS = range(4)


class Tuning(NamedTuple):
    # An axis, at a resolution of 1.
    short_cells: int = 10
    long_from: float = 12  # usual moves in a level's range
    bent_from: float = 0.25  # from this price of a full level on, one of many is long at half that length
    widening: float = 0.5  # the gap at d above the policy's lowest level is widening × (d + near usual moves)
    near: float = 0.6
    rarely: float = 1e-3  # the policy's range leaves out this share of its visits at each end,
    margin: float = 2.5  # and is then this many times as wide
    far_lines: float = 0.6  # the density of points beyond that range, where lines are read within it
    far_cubics: float = 0.25  # and where cubics are
    often_full: float = 0.02  # points crowd at the top if the policy is this often past the `edge`
    edge: float = 0.75  # of a level's top
    frequent: float = 0.05  # of a level's moves
    lattice_sizes: int = 64  # the most sizes of moves on a lattice
    longest_lattice: int = 1000

    # The sequence of grids.
    coarsest: Detail = Detail(0.4, 3, 1, 2)
    first: Detail = Detail(1, 8, 1, 8)
    trusted: Detail = Detail(3, 24, 1, 16)  # two grids below this may agree by accident
    finest: Detail = Detail(16, 128, 2**16, 512)
    least_step: float = 1.5
    good_enough: tuple[float, ...] = (5e-4, 1e-3, 5e-4, 2e-3)  # each knob's error, as a share of the scale
    first_points: int = 15_000  # of the channel, over all states
    least_points: int = 32  # of one state
    busy_share: int = 48  # one in so many states gets the `busy_points`
    busy_points: int = 512
    visit_slots: int = 4096  # to see where a policy goes, with a look every `visit_gap`
    visit_gap: int = 16

    # Queues too long for a grid. Lengths are in what a slot usually adds.
    longest_buffer: int = 64
    longest_queue: int = 512
    long_queue: int = 30  # from here on a priced grid is `fitted` times as long as a rough policy needs
    fitted: int = 4
    nearly_all: float = 4e-3  # a cut that may cost less of the scale does not matter
    usable_span: float = 0.05  # in scales, of a solve whose values of very long queues are of use

    # The bound of an agent that is told the hidden state late.
    late_cells: int = 48  # of a Markov link, as long as all links have no more `late_states`
    late_states: int = 600
    late_points: int = 2048  # of the channel, over all states
    late_entries: float = 1.2e7
    deepest: int = 12  # slots of history

    # The iteration.
    rounds: int = 200
    patience: int = 20  # rounds without a narrower span
    round_products: int = 5  # what a round costs beside its evaluation
    horizons: tuple[float, float] = (30.0, 1e7)  # the first and the longest
    growth: float = 3.0
    precision: float = 0.1  # of an evaluation: the next policy will differ anyway
    vectors: tuple[int, int] = (20, 160)  # GMRES's at first and at most,
    numbers: float = 2e7  # as long as they hold no more numbers
    stalled: float = 0.7  # a step that leaves this share of the error has gained little


TUNING = Tuning()
