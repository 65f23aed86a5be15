"""NUTS on the PyMC model of `model/pymc_model.py`. Start at `sampling.py`."""
