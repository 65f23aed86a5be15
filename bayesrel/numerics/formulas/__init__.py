"""A small computer algebra system that makes a user's formula numerically stable, differentiates and inverts it.

A formula is parsed or recorded as an `Expression`, rewritten as a `Term`, and evaluated by a `Program`.
"""
