title: Antennas for the lags (the paper's Fig. 1)
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
antennas: 32
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper}
  - {name: genie-ls, label: Genie LS}
axes:
  paths:
    - {label: 3 paths, channel.path_count: 3, receiver.paths: 3, frame.pilots.count: 8}
    - {label: 6 paths, channel.path_count: 6, receiver.paths: 6, frame.pilots.count: 14}
  snr: [10, 20, 30]
  receiver.lag_antennas: [2, 3, 5, 8, 12]
stop: {frames: 60}
figures:
  - {x: receiver.lag_antennas, y: nmse_db, where: {paths: 3 paths}}
  - {x: receiver.lag_antennas, y: nmse_db, where: {paths: 6 paths}}
quick:
  stop: {frames: 12}
