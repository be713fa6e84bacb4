format_version: 1
waveform: ofdm
sample_rate: 1000000.0
fft_size: 64
subcarriers: 51
symbols: 11
users: 1
modulation: 16qam
cyclic_prefix: 8
pilots:
  scheme: block
  at: [0]
  spacing: 1
