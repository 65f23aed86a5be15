"""Priors: each kind once, how they are read, and the rules for the defaults."""
