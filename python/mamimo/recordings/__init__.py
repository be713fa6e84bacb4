"""Recordings and results on disk."""
