"""Censored data as weighted rows, and views of them that assume no family."""
