"""Parsing cells as numbers, labels, units and times, in the same way for files and for Python values."""
