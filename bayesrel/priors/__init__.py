"""Priors: their kinds, how they are read, and the rules for the defaults."""
