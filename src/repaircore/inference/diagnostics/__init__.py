"""Tests and curves that check a fit, or that need no model."""
