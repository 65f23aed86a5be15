"""The built-in families, whose formulas are written by hand."""
