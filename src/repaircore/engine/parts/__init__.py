"""The one form that every part of a machine takes: its hazards, actions and covariates."""
