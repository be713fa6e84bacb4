"""The physical layer that all receivers share: waveforms, modulation and coding."""
