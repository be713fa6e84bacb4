# How much interference and frequency offset each receiver tolerates. Each has a frame that it is
# made for, with subcarriers 15 to 20 kHz apart.
title: What each receiver tolerates
seed: 1
frame: ofdm-4-users.frame.yaml
channel: {model: tdl-c}
antennas: 32
snr: 8
receivers:
  - {name: lmmse, frame: nr-4-users.frame.yaml}
  - {name: lmmse, frame: nr-4-users.frame.yaml, label: "lmmse, undefended",
     reject_interference: false, track_phase: false}
  - {name: sliding, frame: one-pilot-subcarrier.frame.yaml}
  - {name: em-sp, frame: scattered-pilots.frame.yaml}
  - wdrced
  - {name: miced, frame: superimposed-4-users.frame.yaml}
  - {name: fse, frame: fbmc-15-khz.frame.yaml}
axes:
  channel.interferers: [0, 15, 30, 45, 60]
  channel.offset_spread: [0, 100, 200, 400, 800, 1600, 2400]
stop: {frames: 6}
figures:
  - {x: interferers, y: block_sinr_db, where: {offset_spread: 0}, title: "One interferer, in dB over the noise"}
  - {x: offset_spread, y: block_sinr_db, where: {interferers: 0}, title: "Users spread over ± this offset, in Hz"}
quick:
  axes: {channel.interferers: [0, 30], channel.offset_spread: [0, 100]}
  stop: {frames: 1}
