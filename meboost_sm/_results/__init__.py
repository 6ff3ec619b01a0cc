"""Labels, summaries, plots and saving."""
