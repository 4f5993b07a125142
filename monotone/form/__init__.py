"""Reduce a problem, once, to the normal form that the checker, planner and strategies all read."""
