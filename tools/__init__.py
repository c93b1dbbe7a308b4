"""Commands, reports and benchmarks. Internal: nothing here is public API."""
