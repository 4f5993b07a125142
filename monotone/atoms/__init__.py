"""The one interface of sets, functions and operators, and the calculus that is done on it."""
