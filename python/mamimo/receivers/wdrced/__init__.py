"""WDRCED: recursive joint channel estimation and detection."""
