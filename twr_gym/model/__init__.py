"""The relay without Gymnasium: the slot, the observation's layout and the stream of fades.

Solvers and baselines build on these modules, as CONTRIBUTING.md describes.
"""
