"""R from two distributions and a system, and the distributions that R itself can have."""
