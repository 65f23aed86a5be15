"""Every warning, one kind to a file."""
