# The paper's one symbol. The prefix holds its 64 taps.
waveform: ofdm
sample_rate: 10e6
fft_size: 1024
cyclic_prefix: 63
subcarriers: 1024
symbols: 1
users: 8
modulation: qpsk
pilots: {scheme: scattered, count: 14}
