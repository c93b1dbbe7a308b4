"""The window that leads through a session."""
