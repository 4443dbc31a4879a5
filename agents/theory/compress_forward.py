"""An upper bound for compress-and-forward with unlimited buffers and equal Rayleigh links.

With x = γl/(1 + γd), a description of log2(t) bits at the relay adds log2((1 + x)·t/(t + x)) to the direct
link's Cd. At a price p per stored bit the best t is max(1, x(1 − p)/p), and the relay earns p·(C0 + C2).
The bound is the least mean, over p, of the largest score.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from twr_gym import Scenario

from .._scenarios import channel_law
from .unlimited import Flows


def compress_forward_bound(snr_db: float = 10.0, direct_snr_db: float = 0.0, *, mixed: bool = False) -> float:
    """The sum-rate that no compress-and-forward schedule exceeds. With `mixed`, each slot may decode instead.

    It lets the relay broadcast at C0 and C2 at once, although a user does not know the description of its
    own signal. So it need not be reachable.
    """
    if direct_snr_db is None:
        raise ValueError("compress-and-forward needs a direct link: direct_snr_db must be a number, got None")
    capacities, weights = channel_law(Scenario(snr_db, snr_db, direct_snr_db=direct_snr_db)).points()
    offered, drained, direct = Flows.of(capacities)
    # Both users' scores rise with their own link alone, so only the stronger one can win.
    x = (2 ** drained.max(axis=0) - 1) / 2**direct
    decoded, broadcast = offered.max(axis=0), drained.sum(axis=0)

    def dual(price: float) -> float:
        t = np.maximum(1, x * (1 - price) / price)
        stored = np.log2((1 + x) * t / (t + x)) - price * np.log2(t)
        if mixed:
            stored = np.maximum(stored, (1 - price) * decoded)
        return float(weights @ np.maximum(direct + stored, price * broadcast))

    return float(minimize_scalar(dual, bounds=(1e-9, 1), method="bounded", options={"xatol": 1e-3}).fun)
