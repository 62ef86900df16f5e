"""The state of a fleet, and the paths that run on from it."""
