"""The paper's two policies with unlimited buffers, for any channel law."""

from dataclasses import dataclass

import numpy as np

from twr_gym import Scenario
from twr_gym._dynamics import Dynamics
from twr_gym._spaces import split_links
from twr_gym.channels import Fading

from .kkt import Weights, ergodic_capacities, solve_kkt
from .law import Law, channel_law

# The last temperature, as a share of the margins' scale: far above the rounding of a float32 observation.
_SOFTNESS = 1e-4
_LEAST_EXCESS = 1e-7
_BARRIER = 1e-9
_NEWTON_STEPS = 200


@dataclass(frozen=True)
class DualSolution:
    """The weights, the rates that they give, and the dual's value, which no policy exceeds."""

    weights: Weights
    rate_0_to_2: float
    rate_2_to_0: float
    bound: float
    temperature: float  # of the softmax that splits ties; 0 for a law without ties

    @property
    def thresholds(self) -> tuple[float, float] | None:
        """The lower and upper limit of the relay's band of C0/C2, if there is such a band."""
        excess, relay0, relay2 = self.weights
        return (excess / relay2, relay0 / excess) if min(self.weights) > 0 else None


def _is_papers_law(scenario: Scenario) -> bool:
    channel = scenario.channel
    return isinstance(channel, Fading) and channel.kind == "rayleigh" and scenario.links == 2


def solve_unlimited(scenario: Scenario) -> DualSolution:
    """Minimise the mean of the largest score over the multipliers, whatever the buffers and the price."""
    if _is_papers_law(scenario):
        exact = solve_kkt(scenario.snr0_db, scenario.snr2_db)
        weights = Weights.from_thresholds(exact.lower, exact.upper)
        return DualSolution(weights, exact.rate_0_to_2, exact.rate_2_to_0, exact.sum_rate, 0.0)
    dual = _SoftDual(scenario, channel_law(scenario))
    relay, temperature = np.array([0.4, 0.4]), 0.1 * dual.unit
    # Without a direct link the margins shrink with a + b − 1, and the temperature must follow them.
    least_scale = 1.0 if scenario.links == 3 else _LEAST_EXCESS
    while temperature > _SOFTNESS * dual.unit * max(1 - relay.sum(), least_scale):
        temperature /= 3
        relay = dual.minimise(relay, temperature)
    return dual.solution(relay, temperature)


class _SoftDual:
    """The dual as a function of (1 − a, 1 − b), with the maximum softened to a log-sum-exp.

    Its gradient is the imbalance of each buffer under the policy that picks by softmax. At the minimum
    that policy therefore balances the flows, even where many slots tie.
    """

    def __init__(self, scenario: Scenario, law: Law) -> None:
        self._weights = law.weights
        # A strong direct link can push (a, b) into a corner, where two scores are equal in many slots.
        self._has_ties = scenario.links == 3 or not isinstance(scenario.channel, Fading)
        c0, c2, self._cd = split_links(law.capacities)
        self._in = np.array(Dynamics(scenario).offered(c0, c2, self._cd))
        self._out = np.array([c2, c0])
        self.unit = max(1e-9, float((self._out @ law.weights).min()))

    def minimise(self, relay: np.ndarray, temperature: float) -> np.ndarray:
        """Newton's method, which the scales of very unequal links do not trouble.

        Steps are judged by the gradient, because the objective's changes are below its rounding error.
        """
        gradient, hessian = self._derivatives(relay, temperature)
        for _ in range(_NEWTON_STEPS):
            step = -np.linalg.solve(hessian, gradient)
            descent = -gradient @ step
            if descent < 1e-10 * temperature or np.abs(step).max() < 1e-15:
                break
            step /= max(1, np.max(np.abs(step) / np.where(step > 0, 1 - relay, relay)) / 0.9)
            overshoot = -0.5 * gradient @ step
            for _ in range(60):
                gradient, hessian = self._derivatives(relay + step, temperature)
                if gradient @ step <= overshoot:
                    break
                step, overshoot = step / 2, overshoot / 2
            relay = np.clip(relay + step, 1e-30, 1 - 1e-15)
        return relay

    def solution(self, relay: np.ndarray, temperature: float) -> DualSolution:
        p = self._policy(relay, temperature) * self._weights
        users = p[::2]
        rates = np.minimum((users * self._in).sum(axis=1), self._out @ p[1]) + (users * self._cd).sum(axis=1)
        return DualSolution(
            weights=Weights.from_relay(*relay.tolist()),
            rate_0_to_2=float(rates[0]),
            rate_2_to_0=float(rates[1]),
            bound=float(self._weights @ (self._margins(relay).max(axis=0) + relay @ self._out)),
            temperature=temperature * self._has_ties,
        )

    def _margins(self, relay: np.ndarray) -> np.ndarray:
        (in0, in2), (out0, out2) = self._in, self._out
        return Weights.from_relay(*relay).margins(in0, in2, out0, out2, self._cd)

    def _policy(self, relay: np.ndarray, temperature: float) -> np.ndarray:
        margins = self._margins(relay)
        odds = np.exp(np.maximum((margins - margins.max(axis=0)) / temperature, -60))
        return odds / odds.sum(axis=0)

    def _derivatives(self, relay: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        p = self._policy(relay, temperature)
        inflow, outflow = p[::2] * self._in, p[1] * self._out
        drain = outflow - inflow
        covariance = (outflow * self._weights) @ self._out.T - (drain * self._weights) @ drain.T
        covariance += np.diag((inflow * self._in) @ self._weights)
        # A faint log barrier keeps the multipliers inside (0, 1); the ridge keeps rounding from
        # making the Hessian singular.
        barrier = _BARRIER * temperature
        covariance += np.diag(1e-14 * (self._in**2 + self._out**2) @ self._weights)
        hessian = covariance / temperature + np.diag(barrier * (relay**-2 + (1 - relay) ** -2))
        return drain @ self._weights + barrier * (1 / (1 - relay) - 1 / relay), hessian


def fixed_schedule(scenario: Scenario) -> tuple[np.ndarray, float]:
    """The time shares of U0, the relay and U2 that balance both buffers on average, and their sum-rate."""
    if _is_papers_law(scenario):
        ce0, ce2 = offered0, offered2 = ergodic_capacities(scenario)
        direct = 0.0
    else:
        law = channel_law(scenario)
        c0, c2, cd = split_links(law.capacities)
        ce0, ce2, offered0, offered2, direct = (
            float(np.sum(law.weights * values))
            for values in (c0, c2, *Dynamics(scenario).offered(c0, c2, cd), cd)
        )
    shares = np.array([ce2 / max(offered0, 1e-12), 1.0, ce0 / max(offered2, 1e-12)])
    shares /= shares.sum()
    return shares, float(shares[0] * (offered0 + direct) + shares[2] * (offered2 + direct))
