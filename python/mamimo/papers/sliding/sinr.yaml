title: SINR at 0 dB input (the paper's Fig. 1)
seed: 1
frame: paper.frame.yaml
channel: {model: etu, whole_samples: true}
snr: 0
receivers:
  - &paper {name: sliding, label: No depth, variant: paper, profile: etu, depth: 0}
  - {<<: *paper, label: D = 1, depth: 1}
  - {<<: *paper, label: D = 2, depth: 2}
  - {<<: *paper, label: D = 3, depth: 3}
  - {name: sliding, label: Conventional, variant: impulse, frame: {pilots: {count: 77}}}
  - {name: sliding, label: Predictive}
axes:
  antennas: [32, 64, 96, 128, 160, 200, 256]
stop: {frames: 20}
figures: [{x: antennas, y: sinr_db}]
quick:
  axes: {antennas: [64, 128, 200, 256]}
  stop: {frames: 4}
