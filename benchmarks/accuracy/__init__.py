"""How near the estimates come to the truth."""
