"""Forecasts from earlier times, beside what happened."""
