"""The windows. Internal: nothing here is public API."""
