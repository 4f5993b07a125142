"""Arithmetic that carries a bound on its own rounding. Every claim is computed in it."""
