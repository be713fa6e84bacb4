"""Readers of the logs that base stations write."""
