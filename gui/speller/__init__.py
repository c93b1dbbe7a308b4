"""The speller's keyboard."""
