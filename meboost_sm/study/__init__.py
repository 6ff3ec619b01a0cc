"""The paper's simulation study. ``python -m meboost_sm.study`` prints its Table 1."""

from ._table import table1

__all__ = ["table1"]
