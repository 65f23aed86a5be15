"""Censored data as weighted rows, and nonparametric summaries of them."""
