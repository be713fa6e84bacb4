# Ten coherence blocks of 200 symbols hold a codeword of about the paper's 3840 bits.
waveform: ofdm
fft_size: 40
cyclic_prefix: 0
subcarriers: 10
symbols: 200
users: 10
modulation: qpsk
coding: {ldpc: 0.5}
pilots: {scheme: regular}
