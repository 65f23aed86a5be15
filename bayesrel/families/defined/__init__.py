"""Families that are derived from one formula: the user's own, and those of the literature."""
