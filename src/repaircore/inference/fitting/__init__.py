"""Maximum likelihood: the search, the intervals, and the bootstrap."""
