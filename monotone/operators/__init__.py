"""Maximal monotone operators, their calculus, and the triples that they build."""
