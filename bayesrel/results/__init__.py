"""The objects that fits, comparisons and basis values return, with their tables, text, JSON and DataTree."""
