"""The level that a whole fleet shares: what moves it, its likelihood, and its paths ahead."""
