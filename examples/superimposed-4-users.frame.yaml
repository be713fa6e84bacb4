# For MICED: every resource element of the 4 ms frame holds a pilot and data.
format_version: 1
waveform: ofdm
sample_rate: 1e6
fft_size: 64
cyclic_prefix: 16
subcarriers: 48
symbols: 50
users: 4
modulation: qpsk
coding: {ldpc: 0.5}
pilots: {scheme: superimposed}
