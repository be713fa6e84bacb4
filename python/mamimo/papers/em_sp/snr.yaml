title: Error and BER against the SNR (the paper's Figs. 4, 5, 7 and 8)
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
antennas: 128
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper}
  - {name: em-sp, label: SP, pursuit: sp}
  - {name: em-sp, label: OMP, pursuit: omp}
  - {name: em-sp, label: SOMP, pursuit: somp}
  - {name: genie-ls, label: Genie LS}
axes:
  paths:
    - {label: 3 paths, channel.path_count: 3, receiver.paths: 3, receiver.lag_antennas: 5,
       frame.pilots.count: 8}
    - {label: 6 paths, channel.path_count: 6, receiver.paths: 6, frame.pilots.count: 14}
  snr: [-10, -5, 0, 10, 20, 30]
stop: {frames: 10}
figures:
  - {x: snr, y: nmse_db, where: {paths: 3 paths}}
  - {x: snr, y: nmse_db, where: {paths: 6 paths}}
  - {x: snr, y: ber, where: {paths: 3 paths}}
  - {x: snr, y: ber, where: {paths: 6 paths}}
quick:
  axes: {snr: [-5, 0, 30]}
  stop: {frames: 3}
