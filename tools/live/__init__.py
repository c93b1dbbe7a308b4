"""Starts runs, sessions and spellers, and shows them in a window or the terminal."""
