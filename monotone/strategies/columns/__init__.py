"""Column generation: solve on the points that oracles have given, and ask them for better ones."""
