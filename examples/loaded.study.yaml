# As many users as antennas: what the default receiver's feedback gains over plain LMMSE.
title: Loaded arrays
frame:
  waveform: nr-pusch
  subcarrier_spacing: 15000
  resource_blocks: 6
  cell_id: 1
  dmrs: {type: 1, length: 2, additional_position: 1}
  users: [{rnti: 100, port: 0, mcs: 14}]
channel: {model: tdl-c, delay_spread: 100 ns}
receivers:
  - lmmse
  - wdrced
  - miced
  - {name: miced, feedback: paper, label: miced as in the paper}
axes:
  array:
    - {label: 4x4 16-QAM, antennas: 4, users: 4}
    - {label: 4x4 64-QAM, antennas: 4, users: 4, frame.users.mcs: 22}
    - {label: 8x8 16-QAM, antennas: 8, users: 8}
    - label: 8x8 compact
      antennas: 8
      users: 8
      frame.dmrs.additional_position: 0
      channel.correlation: 0.95
  snr: {from: 0, to: 26, step: 2}
stop: {frames: 60}
quick:
  axes: {snr: [6, 14]}
  stop: {frames: 3}
