title: SIR without noise (the paper's Fig. 2)
seed: 1
frame: paper.frame.yaml
channel: {model: etu, whole_samples: true}
snr: 100
receivers:
  - &paper {name: sliding, label: No depth, variant: paper, profile: etu, depth: 0}
  - {<<: *paper, label: D = 1, depth: 1}
  - {<<: *paper, label: D = 2, depth: 2}
  - {<<: *paper, label: D = 3, depth: 3}
  - {name: sliding, label: Predictive}
axes:
  antennas: [32, 64, 128, 200]
stop: {frames: 8}
figures: [{x: antennas, y: sinr_db}]
quick:
  axes: {antennas: [64, 200]}
  stop: {frames: 3}
