"""The sliding equalizer: one pilot subcarrier for the whole band."""
