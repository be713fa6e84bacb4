title: Pilots for each user (the paper's Figs. 2 and 3)
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
antennas: 128
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper}
  - {name: em-sp, label: SP, pursuit: sp}
  - {name: genie-ls, label: Genie LS}
axes:
  paths:
    - {label: 3 paths, channel.path_count: 3, receiver.paths: 3, receiver.lag_antennas: 5}
    - {label: 6 paths, channel.path_count: 6, receiver.paths: 6}
  snr: [10, 20, 30]
  frame.pilots.count: [8, 14, 20, 32]
stop: {frames: 6}
figures:
  - {x: frame.pilots.count, y: nmse_db, where: {paths: 3 paths}}
  - {x: frame.pilots.count, y: nmse_db, where: {paths: 6 paths}}
quick:
  axes: {snr: [30]}
  stop: {frames: 2}
