"""A backend for NUTS that compiles the log density of the PyMC model with LLVM. Start at `backend.py`."""
