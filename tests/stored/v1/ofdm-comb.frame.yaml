format_version: 1
waveform: ofdm
fft_size: 32
cyclic_prefix: 2
subcarriers: 25
symbols: 6
users: 2
modulation: qpsk
coding: {ldpc: 0.5}
pilots:
  scheme: comb
  at: [0]
