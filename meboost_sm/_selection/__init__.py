"""Folds, held-out scores, and the rules that choose a point on a path."""
