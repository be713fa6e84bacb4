# The paper's block, 16 times side by side: 4 pilots, then 320 symbols of 64-QAM.
waveform: ofdm
fft_size: 16
cyclic_prefix: 0
subcarriers: 16
symbols: 324
users: 4
modulation: 64qam
pilots: {scheme: block}
