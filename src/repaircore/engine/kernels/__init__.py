"""The compiled kernels: which build is loaded, and the constants that it shares with Python."""
