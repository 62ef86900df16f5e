"""Priors, and posteriors by importance sampling."""
