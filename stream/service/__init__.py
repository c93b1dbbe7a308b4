"""The loop from a source to the sinks, and the process that it runs in."""
