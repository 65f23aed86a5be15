"""Holding a formula to NUTS, to an exact answer, and to generated data sets."""
