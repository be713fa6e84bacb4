"""Following each user's phase, which every receiver shares. docs/tracking.md explains it."""
