# The paper's benchmark: the prefix holds the whole channel.
waveform: ofdm
sample_rate: 15.36e6
fft_size: 64
cyclic_prefix: 16
subcarriers: 64
symbols: 12
users: 4
modulation: 64qam
pilots: {scheme: comb}
