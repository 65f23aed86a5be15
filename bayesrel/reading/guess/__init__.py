"""Guessing a layout from what a table's headers say and its cells hold."""
