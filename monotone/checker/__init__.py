"""The checker. It knows no solver, and takes nothing from a certificate but what is claimed."""
