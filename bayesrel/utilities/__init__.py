"""File input and output, progress bars and printed tables."""
