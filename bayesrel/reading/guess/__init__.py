"""Guessing a table's layout from its headers and its cells."""
