format_version: 1
waveform: fbmc
sample_rate: 1000000.0
fft_size: 16
subcarriers: 12
symbols: 10
users: 2
modulation: 16qam
coding: {ldpc: 0.4}
overlap: 4
phase: pulse
pilots: {symbols: 1, guard: 3, file: pulse.pilots.npy}
