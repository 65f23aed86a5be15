"""The estimators of R, Bayesian and frequentist."""
