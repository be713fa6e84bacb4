# What each linear receiver buys in a 5 MHz 5G uplink with eight users.
title: Linear receivers on TDL-C
seed: 1
frame: nr-8-users.frame.yaml
channel: {model: tdl-c, delay_spread: 300 ns, doppler: 10 Hz}
antennas: 64
receivers:
  - {name: lmmse, estimator: ls, label: "LMMSE, least squares"}
  - {name: mr, label: MR}
  - {name: lmmse, label: LMMSE}
  - {name: genie, label: True channel}
axes:
  snr: {from: -12, to: -2, step: 1}
stop: {errors: 100, max_frames: 100}
