"""Bayesian stress-strength reliability, R = P(stress < strength), from censored tests.

Describe the problem with `StressStrength`, and hand it to `fit`, `estimate` or `validate`.
"""

import lazy_loader

# The public names are listed in __init__.pyi. Nothing is imported until it is used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
