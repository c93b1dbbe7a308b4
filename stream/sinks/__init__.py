"""Where results go: LSL and the run folder."""
