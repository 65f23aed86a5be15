"""Inference: the posterior by a grid, importance sampling or NUTS; maximum likelihood; and the estimators of R."""
