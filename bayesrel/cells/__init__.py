"""Reading cells, the same way whether they come from a file or from Python."""
