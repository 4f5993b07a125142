"""The interior-point iteration behind :class:`InteriorPoint`."""
