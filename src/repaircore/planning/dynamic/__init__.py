"""`Optimal`: dynamic programming on a grid of states, and the few rules that stand in for it."""
