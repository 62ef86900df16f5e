"""Hold cells, and read them as numbers, dates and durations."""
