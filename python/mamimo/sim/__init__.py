"""Transmitters and channel models, so that everything runs with no radio."""
