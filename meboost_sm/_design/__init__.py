"""From a formula or arrays, a frame and an error statement to a problem."""
