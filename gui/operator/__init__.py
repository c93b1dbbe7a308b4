"""The operator's display."""
