# Each subcarrier is a coherence block of 200 symbols, with pilot and data on each resource element.
waveform: ofdm
fft_size: 16
cyclic_prefix: 2
subcarriers: 10
symbols: 200
users: 10
modulation: qpsk
coding: {ldpc: 0.5}
pilots: {scheme: superimposed, share: 0.3}
