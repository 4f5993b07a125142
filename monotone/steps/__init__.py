"""The triple of one step: how it is built, how far it is trusted, and whether it meets (9)."""
