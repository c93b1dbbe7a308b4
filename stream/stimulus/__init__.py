"""From markers, trigger channels and event tables to the stimulus."""
