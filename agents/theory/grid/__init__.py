"""What the solvers and the bracket share: grids of buffer levels, and policies that are greedy on them."""
