"""The comparators: the naive Lasso, CoCoLasso and the corrected Lasso."""
