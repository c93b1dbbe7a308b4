"""Delimited text: OpenBCI, muselsl, BrainFlow and plain tables."""
