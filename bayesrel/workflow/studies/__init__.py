"""Simulation studies, calibration and test planning."""
