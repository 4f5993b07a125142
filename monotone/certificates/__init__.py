"""The σ-criterion, and certificates: what they claim, how they are checked, and their file."""
