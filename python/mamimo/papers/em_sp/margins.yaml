title: Many channels at 30 dB, since rare wrong supports set the mean error
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
antennas: 128
snr: 30
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper}
  - {name: em-sp, label: Joint SP, pursuit: joint-sp}
  - {name: em-sp, label: SOMP, pursuit: somp}
  - {name: em-sp, label: Growing, pursuit: growing, paths: null}
  - {name: genie-ls, label: Genie LS}
axes:
  paths:
    - {label: 3 paths, channel.path_count: 3, receiver.paths: 3, receiver.lag_antennas: 5,
       frame.pilots.count: 8}
    - {label: 6 paths, channel.path_count: 6, receiver.paths: 6, frame.pilots.count: 14}
stop: {frames: 250}
figures: [{x: paths, y: nmse_db}]
quick:
  stop: {frames: 25}
