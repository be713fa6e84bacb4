# For EM-SP: each of eight users has 24 random subcarriers of the first symbol for its pilots.
format_version: 1
waveform: ofdm
sample_rate: 7.68e6
fft_size: 512
cyclic_prefix: 40
subcarriers: 400
symbols: 7
users: 8
modulation: 16qam
coding: {ldpc: 0.75}
pilots: {scheme: scattered, count: 24}
