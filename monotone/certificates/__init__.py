"""The certificate that users hold, and its file."""
