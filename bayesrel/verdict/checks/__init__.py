"""Checks of a fit's assumptions. Each that fails gives a warning."""
