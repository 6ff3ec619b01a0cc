"""For the scripts that are not yet in a group."""

from designs import add_response, draw_response

__all__ = ["add_response", "draw_response"]
