"""For ablation.py, until it is in a group."""

from benchmarks.safeguards.debiased import weigh as main

__all__ = ["main"]
