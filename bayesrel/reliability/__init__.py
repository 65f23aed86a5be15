"""Computing R from a strength, a stress and a system, and the distributions that R itself can have."""
