"""A user's formula: recorded or parsed, rewritten so that it keeps its digits, differentiated and inverted."""
