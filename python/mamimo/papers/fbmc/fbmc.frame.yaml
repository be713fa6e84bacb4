# The paper's frame. It states neither a length nor the pilots' power; the latter is our default.
waveform: fbmc
sample_rate: 15.36e6
fft_size: 64
subcarriers: 64
overlap: 4
symbols: 16
users: 4
modulation: 64qam
