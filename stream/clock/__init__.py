"""Turns the stamps that senders give into times that can be trusted."""
