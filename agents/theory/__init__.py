"""What can be computed without simulation: the paper's solution, the optimum and upper bounds."""

from .clairvoyant import clairvoyant_bound
from .optimum import Optimum
from .solve import solve_optimal
from .unlimited.compress_forward import compress_forward_bound
from .unlimited.kkt import KKTSolution, fixed_sum_rate, solve_kkt

__all__ = [
    "KKTSolution",
    "Optimum",
    "clairvoyant_bound",
    "compress_forward_bound",
    "fixed_sum_rate",
    "solve_kkt",
    "solve_optimal",
]
