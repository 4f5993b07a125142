"""Derivatives of solutions with respect to parameters."""
