"""XDF, the format that LSL recorders write."""
