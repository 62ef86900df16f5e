"""A log as the engine reads it: rows, lives, the unseen past, and the likelihood along them."""
