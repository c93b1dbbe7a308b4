"""The report of a session, a run or a replay: one module for each of its sections."""
