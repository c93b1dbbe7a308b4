"""Decodes recordings, and reports how well that went."""
