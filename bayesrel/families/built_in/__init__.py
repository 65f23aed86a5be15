"""The families whose formulas are written out, one to a file."""
