"""Pickles of results name this function here, so this module may never move."""

from ._storage import from_bytes

__all__ = ["from_bytes"]
