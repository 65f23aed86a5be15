"""Data files, analysis files, saved fits and exported tables."""
