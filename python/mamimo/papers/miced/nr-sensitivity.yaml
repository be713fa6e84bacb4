title: Sensitivity on a 5G slot with few pilots
seed: 1
frame: nr-few-pilots.frame.yaml
channel: tdl-c
antennas: 64
receivers: [lmmse, wdrced, miced, genie]
axes:
  channel.delay_spread: [100 ns, 300 ns]
  snr: {from: -19.5, to: -16.5, step: 0.5}
stop: {frames: 100}
figures:
  - {x: snr, y: bler, where: {channel.delay_spread: 100 ns}}
quick:
  axes:
    channel.delay_spread: [100 ns]
  stop: {frames: 16}
