"""The channel models. Each module lists its own in MODELS."""
