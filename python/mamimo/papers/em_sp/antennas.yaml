title: Antennas, with 6 paths (the paper's Fig. 6)
seed: 1
frame: paper.frame.yaml
channel: {model: sparse, taps: 64, path_count: 6}
snr: 20
receivers:
  - {name: em-sp, label: EM-SP, pursuit: paper, paths: 6}
  - {name: em-sp, label: SP, pursuit: sp, paths: 6}
  - {name: em-sp, label: OMP, pursuit: omp, paths: 6}
  - {name: genie-ls, label: Genie LS}
axes:
  antennas: [16, 32, 64, 128]
stop: {frames: 20}
figures: [{x: antennas, y: nmse_db}]
quick:
  stop: {frames: 4}
