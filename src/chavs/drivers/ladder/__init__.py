"""The search for a stated accuracy: ever finer solves, each compared with the one before."""
