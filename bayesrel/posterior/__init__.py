"""The engines that give a posterior, and the one policy that chooses among them."""
