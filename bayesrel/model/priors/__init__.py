"""What can be stated of a model's parameters beyond a prior for each."""
