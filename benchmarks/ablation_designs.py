"""For ablation.py, until it is in a group."""

from designs import JUDGED as DESIGNS
from designs import JudgedDesign as Design
from designs import JudgedStudy as Study

__all__ = ["DESIGNS", "Design", "Study"]
