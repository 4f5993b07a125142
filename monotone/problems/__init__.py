"""Named problems. Each is an operator, with methods that report in the problem's own terms."""
