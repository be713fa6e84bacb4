title: Uncoded QAM after zero forcing with the true channel
seed: 1
frame:
  waveform: ofdm
  fft_size: 32
  cyclic_prefix: 0
  subcarriers: 32
  symbols: 12
  users: 4
  modulation: qpsk
  pilots: {scheme: block}
channel: rayleigh
antennas: 8
receivers:
  - {name: genie, detector: zf, label: ZF}
axes:
  frame.modulation: [qpsk, 16qam, 64qam, 256qam]
  snr: {from: -5, to: 25, step: 2.5}
stop: {frames: 10000}
figures: [{x: snr, y: ber}]
quick:
  axes:
    snr: {from: -5, to: 20, step: 5}
  stop: {frames: 600}
