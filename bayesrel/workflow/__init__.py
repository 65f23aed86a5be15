"""The public functions that run an analysis, such as `fit`, `estimate` and `validate`, each in its own file."""
