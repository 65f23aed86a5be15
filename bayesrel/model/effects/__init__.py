"""Regression effects on a side's distribution: covariates of its location and spread, and random batches."""
