"""The public blocks and functions that belong to no one receiver."""
