"""What moves a side's distribution from unit to unit: trends in its conditions, and its batches."""
