# All three frames have 56 subcarriers and last 2560 samples, or 2553 with the short prefix, which
# is 5G's 7%. The receivers estimate their channels.
title: Coded throughput of FBMC and OFDM in the same bandwidth
seed: 1
channel: {model: tdl-c, delay_spread: 100 ns, whole_samples: true}
antennas: 32
receivers:
  - name: fse
    label: FBMC
    early_taps: 0
    frame: {waveform: fbmc, sample_rate: 15.36e6, fft_size: 64, subcarriers: 56, users: 4,
            symbols: 40}
  - name: lmmse
    label: OFDM, prefix 16
    frame: &ofdm {waveform: ofdm, sample_rate: 15.36e6, fft_size: 64, subcarriers: 56, users: 4,
                  symbols: 32, cyclic_prefix: 16, pilots: {scheme: comb}}
  - name: lmmse
    label: OFDM, prefix 5
    frame: {<<: *ofdm, symbols: 37, cyclic_prefix: 5}
axes:
  mcs:
    - {label: QPSK 1/2, frame.modulation: qpsk, frame.coding.ldpc: 0.5}
    - {label: 16-QAM 1/2, frame.modulation: 16qam, frame.coding.ldpc: 0.5}
    - {label: 64-QAM 1/2, frame.modulation: 64qam, frame.coding.ldpc: 0.5}
    - {label: 64-QAM 3/4, frame.modulation: 64qam, frame.coding.ldpc: 0.75}
    - {label: 256-QAM 3/4, frame.modulation: 256qam, frame.coding.ldpc: 0.75}
    - {label: 256-QAM 9/10, frame.modulation: 256qam, frame.coding.ldpc: 0.9}
  snr: {from: -8, to: 24, step: 2}
stop: {frames: 20}
figures: [{x: snr, y: goodput, where: {mcs: 64-QAM 3/4}, title: 64-QAM at rate 3/4}]
quick:
  axes: {snr: {from: -8, to: 24, step: 8}}
  stop: {frames: 4}
