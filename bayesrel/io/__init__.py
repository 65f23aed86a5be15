"""Analysis files, saved fits, and tables for other programs."""
