"""File input and output, progress bars, printed tables, and pausing the garbage collector."""
