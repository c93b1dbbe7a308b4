"""Recordings on disk, read piecewise."""
