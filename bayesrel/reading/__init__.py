"""From a table, in a file or in Python, to samples."""
