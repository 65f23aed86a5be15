"""Files written whole, progress bars and printed tables."""
