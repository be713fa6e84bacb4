format_version: 1
waveform: ofdm
fft_size: 64
subcarriers: 48
symbols: 8
users: 2
modulation:
- bpsk
- {2: bpsk, 3: 16qam}
cyclic_prefix: [32, 16]
pilots:
  scheme: block
  at: [0]
  spacing: 1
invert_bits: true
bit_order: lsb-first
