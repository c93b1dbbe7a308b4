"""Sources, clocks, the service loop and its sinks."""
