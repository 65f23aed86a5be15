"""What is signed: the robust bound, the verdict and the margin."""
