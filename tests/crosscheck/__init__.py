"""Generated models, on which the methods referee one another. benchmarks/agreement.py is the long run."""
