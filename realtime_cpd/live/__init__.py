"""The sliding-window engine."""
