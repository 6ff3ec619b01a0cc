"""One class and one kernel for each family."""
