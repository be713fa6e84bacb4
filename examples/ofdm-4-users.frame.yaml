# A plain OFDM frame: four users, with orthogonal pilots at its start and in its middle.
format_version: 1
waveform: ofdm
sample_rate: 5e6
fft_size: 256
cyclic_prefix: 20
subcarriers: 200
symbols: 28
users: 4
modulation: 64qam
coding: {ldpc: 0.5}
pilots: {scheme: block, spacing: 2, at: [0, 18]}
