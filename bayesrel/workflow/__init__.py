"""Validation, comparison of priors and families, and checks of fit."""
