title: What the paper's assumptions are worth, with 6 paths and 14 pilots
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
antennas: 128
snr: 20
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper, paths: 6}
  - {name: em-sp, label: Growing, pursuit: growing}
  - {name: genie-ls, label: Genie LS}
axes:
  case:
    - {label: the paper's, frame.subcarriers: 1024}
    - {label: guard bands, frame.subcarriers: 600}
    - {label: between samples, channel.whole_samples: false}
    - {label: own delays, channel.common: false}
stop: {frames: 80}
figures: [{x: case, y: nmse_db}]
quick:
  stop: {frames: 10}
