"""What fits and comparisons return: their figures, their words and their DataTree."""
