format_version: 1
title: Every key of version 1
seed: 7
frame: ofdm-block.frame.yaml
channel:
  model: tdl-c
  delay_spread: 100 ns
antennas: 8
users: 2
domain: auto
receivers:
  - lmmse
  - name: zf
    label: ZF with a comb
    settings: {estimator: ls}
    frame: {pilots: {scheme: comb}}
    channel: {correlation: 0.5}
    fixed: [road]
  - {name: genie, detector: mr}
axes:
  snr: {from: 0, to: 5, step: 2.5}
  road:
    - {label: slow, doppler: 0}
    - {label: fast, doppler: 100 Hz}
  receiver.span: [48]
stop: {errors: 10, min_frames: 2, max_frames: 4}
figures:
  - {x: snr, y: ber, where: {road: fast}, title: Fast users}
quick:
  stop: {frames: 1}
