"""The test for a line that is locked to the stimulus, and the verdicts that follow from it."""
