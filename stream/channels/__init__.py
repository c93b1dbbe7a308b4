"""Which channels of a stream are brain signals, and where they sit on the head."""
