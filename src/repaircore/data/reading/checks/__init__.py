"""Look for signs that a table means something other than what was read."""
