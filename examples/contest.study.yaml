# All five papers' receivers against LMMSE on one band and channel. Each has the pilots that it is
# made for, and at each point the modulation and code rate that deliver most.
title: Which receiver delivers most
seed: 1
frame: {waveform: ofdm, sample_rate: 3.84e6, fft_size: 256, cyclic_prefix: 18, subcarriers: 180,
        symbols: 14, pilots: {scheme: cyclic-shift, at: [2, 11]}}
channel: {model: cdl-c, delay_spread: 300 ns, carrier_frequency: 3.5 GHz}
receivers:
  - {name: lmmse, label: lmmse}
  - {name: miced, label: miced}
  - {name: miced, label: "miced, superimposed", frame: {symbols: 28, pilots: {scheme: superimposed}}}
  - {name: wdrced, label: wdrced, frame: {pilots: {at: [6]}}}
  - {name: em-sp, label: em-sp, frame: {pilots: {scheme: scattered, count: 22, at: 6}}}
  - {name: sliding, label: sliding, frame: {pilots: {scheme: reference, count: 12}}}
  - name: fse
    label: fse
    frame: {waveform: fbmc, sample_rate: 3.84e6, fft_size: 256, subcarriers: 180, symbols: 30,
            pilots: {symbols: 2}}
axes:
  array:
    - {label: 8x4, antennas: 8, users: 4}
    - {label: 64x8, antennas: 64, users: 8, channel.rows: 2, channel.polarizations: 2}
  speed: [3, 30, 120]
  snr: [-8, 0, 8, 16]
  mcs:
    - {label: QPSK 1/5, frame.modulation: qpsk, frame.coding.ldpc: 0.2}
    - {label: QPSK 1/2, frame.modulation: qpsk, frame.coding.ldpc: 0.5}
    - {label: 16-QAM 2/5, frame.modulation: 16qam, frame.coding.ldpc: 0.4}
    - {label: 16-QAM 3/5, frame.modulation: 16qam, frame.coding.ldpc: 0.6}
    - {label: 64-QAM 11/20, frame.modulation: 64qam, frame.coding.ldpc: 0.55}
    - {label: 64-QAM 3/4, frame.modulation: 64qam, frame.coding.ldpc: 0.75}
    - {label: 256-QAM 3/4, frame.modulation: 256qam, frame.coding.ldpc: 0.75}
    - {label: 256-QAM 9/10, frame.modulation: 256qam, frame.coding.ldpc: 0.9}
best: mcs
stop: {errors: 40, min_frames: 6, max_frames: 24}
figures: [{x: snr, y: goodput, panels: [array, speed]}]
quick:
  axes: {speed: [3, 120], snr: [0, 16]}
  stop: {frames: 2}
