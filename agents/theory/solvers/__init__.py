"""The solvers, one for each kind of state, and the modules `*_grids` that choose their grids."""
