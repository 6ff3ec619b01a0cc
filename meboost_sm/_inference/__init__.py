"""The root of the corrected score, its sandwich covariance, and resampling."""
