# The FBMC/OQAM frame of four users with the subcarrier spacing of 5G, so that it lasts 3.2 ms.
format_version: 1
waveform: fbmc
sample_rate: 960e3
fft_size: 64
subcarriers: 56
overlap: 4
symbols: 48
users: 4
modulation: 64qam
coding: {ldpc: 0.5}
pilots: {symbols: 2}
