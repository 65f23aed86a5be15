"""The engines that give a posterior: the grid, importance sampling and NUTS."""
