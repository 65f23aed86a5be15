"""Families that are derived from others: shifted, truncated, mixed, or the extreme of several values."""
