# The paper's frame. At its 15 MHz, ETU fits its 77 taps.
waveform: ofdm
sample_rate: 15e6
fft_size: 1024
cyclic_prefix: 80
subcarriers: 1024
symbols: 14
users: 7
modulation: 16qam
pilots: {scheme: reference}
