"""Simulation, statistics and the results that come from them."""
