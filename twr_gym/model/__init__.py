"""The relay without Gymnasium: the slot, the observation's layout and the stream of fades.

These modules are the seam for solvers and baselines; docs/architecture.md describes it.
"""
