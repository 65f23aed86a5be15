"""NUTS on the PyMC model. Only this package imports PyMC."""
