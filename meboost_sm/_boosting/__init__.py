"""The thresholded path: compiled kernels, and the plain loop that they must match."""
