# For the sliding equalizer: seven users share seven pilot resource elements in mid-band.
format_version: 1
waveform: ofdm
sample_rate: 7.68e6
fft_size: 512
cyclic_prefix: 40
subcarriers: 300
symbols: 14
users: 7
modulation: 16qam
coding: {ldpc: 0.75}
pilots: {scheme: reference}
