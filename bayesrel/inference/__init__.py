"""One module for each method of inference."""
