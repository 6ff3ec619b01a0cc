"""The release, which methods sections cite and saved files record."""

__version__ = "0.4.0"
