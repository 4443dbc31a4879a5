"""A scenario's optimum and upper bounds, as results hold them."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

# These hold whether or not they come from the scored fades. The others count only as the paired bound.
_STANDALONE = ("clairvoyant", "offered_load", "better_informed", "forecast_bound")


class Bound(NamedTuple):
    """`name` is a field of `References`. One from the scored fades has a value for each replica or block."""

    name: str
    value: float
    by_replica: list[float] | None = None


@dataclass(frozen=True)
class References:
    """The computed values that a scenario's scores are held against, as mean rewards per slot.

    One that does not apply is None. `bounds` lists the upper bounds by name, the tightest first.

    Attributes:
        kkt_unlimited: The optimum with unlimited buffers, perfect CSI, endless data and no price.
        fixed_unlimited: The reward of the paper's reference schedule under the same conditions.
        optimum: The solver's optimum.
        optimum_error: Its error; see `Optimum`.
        optimum_truncated: Whether the solver covered only a part of the buffer.
        clairvoyant: The bound of a schedule that knows the future.
        optimum_converged: False if the solver applies but did not converge.
        fitting_share: The share of transmissions that fit into an empty buffer, for the worse user.
        offered_load: With traffic, the bits that arrive, by their weights.
        validation_optimum: The optimum on the validation fades, where a stored result has one.
        better_informed: Under imperfect CSI or with a hidden state, the optimum of an agent that knows more.
        forecast_bound: Under stale CSI, the optimum with unlimited buffers and CSI one slot late.
        bound_ignores_price: Whether every bound leaves out some or all of the delay price.
        trace_memory: The correlation time of a trace in rows, if the trace is too short for it.
        bracket: The upper end of the bracket, on the scored fades.
        paired: The lowest bound that comes from the scored fades, for each replica or block of a trace.
        paired_name: Which bound that is, by the name of its field.
        why_no_optimum: Why a solve gave no ceiling, or why the ceiling was withdrawn.
        multipliers: Under constraints, those of the `Optimum`. A score pays them for its excess.
        informed_agent: For a system model, which agent that of `better_informed` is, in words.
    """

    kkt_unlimited: float | None
    fixed_unlimited: float | None
    optimum: float | None = None
    optimum_error: float | None = None
    optimum_truncated: bool = False
    clairvoyant: float | None = None
    optimum_converged: bool = True
    fitting_share: float | None = None
    offered_load: float | None = None
    validation_optimum: float | None = None
    better_informed: float | None = None
    forecast_bound: float | None = None
    bound_ignores_price: bool = False
    trace_memory: float | None = None
    bracket: float | None = None
    paired: list[float] | None = None
    paired_name: str = "kkt_unlimited"
    why_no_optimum: str | None = None
    multipliers: dict[str, float] | None = None
    informed_agent: str | None = None

    @property
    def bounds(self) -> list[Bound]:
        """The upper bounds, the tightest first. A paired one replaces the long-run `kkt_unlimited`."""
        first = Bound("kkt_unlimited", cast(float, self.kkt_unlimited))
        if self.paired:
            first = Bound(self.paired_name, float(np.mean(self.paired)), self.paired)
        others = [Bound(name, getattr(self, name)) for name in _STANDALONE if name != first.name]
        known = [bound for bound in (first, *others) if bound.value is not None]
        return sorted(known, key=lambda bound: bound.value)

    @property
    def bound(self) -> float:
        """The value of the tightest upper bound."""
        return self.bounds[0].value
