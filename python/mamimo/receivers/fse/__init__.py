"""FBMC/OQAM with a fractionally spaced equalizer."""
