"""Interference rejection, which every receiver shares. docs/interference.md explains it."""
