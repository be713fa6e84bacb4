# A short OFDM frame for two users with 16-QAM. stock_parts/ holds one at four antennas.
format_version: 1
waveform: ofdm
fft_size: 128
cyclic_prefix: 16
subcarriers: 96
symbols: 14
sample_rate: 1.92e6
users: 2
modulation: 16qam
coding: {ldpc: 0.5}
pilots: {scheme: block}
