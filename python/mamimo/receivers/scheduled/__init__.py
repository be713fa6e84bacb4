"""The receivers of 5G slots whose grants change."""
