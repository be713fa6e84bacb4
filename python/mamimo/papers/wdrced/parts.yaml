title: What each part of WDRCED does
seed: 1
frame: block.frame.yaml
channel: rayleigh
antennas: 32
receivers:
  - {name: wdrced, label: WDRCED}
  - {name: wdrced, weighted: false, label: No weights}
  - {name: wdrced, diagonal: false, label: Full P}
  - {name: wdrced, two_stage: false, label: Direct inverse}
axes:
  snr: {from: 0, to: 14, step: 2}
stop: {frames: 200}
figures: [{x: snr, y: ber}]
quick:
  axes:
    snr: [4, 8]
  stop: {frames: 30}
