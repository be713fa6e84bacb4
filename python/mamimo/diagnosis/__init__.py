"""Tries a few frames of a capture, repairs what it can, and explains the rest."""
