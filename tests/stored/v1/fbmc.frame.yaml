format_version: 1
waveform: fbmc
fft_size: 16
subcarriers: 14
symbols: 12
users: 2
modulation: 16qam
coding: {ldpc: 0.5}
overlap: 4
pilots: {symbols: 2, guard: 3}
