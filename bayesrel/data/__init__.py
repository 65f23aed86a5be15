"""Samples of censored data, and the censoring schemes that simulate them."""
