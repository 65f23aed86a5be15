"""Choosing a test before it is run."""
