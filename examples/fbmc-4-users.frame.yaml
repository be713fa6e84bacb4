# An FBMC/OQAM frame: four users, whose pilots are interleaved in the first two symbols.
format_version: 1
waveform: fbmc
sample_rate: 15.36e6
fft_size: 64
subcarriers: 56
overlap: 4
symbols: 48
users: 4
modulation: 64qam
coding: {ldpc: 0.5}
pilots: {symbols: 2}
