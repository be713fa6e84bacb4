title: BER at 200 antennas (the paper's Fig. 3)
seed: 1
frame: paper.frame.yaml
channel: {model: etu, whole_samples: true}
antennas: 200
receivers:
  - &paper {name: sliding, label: D = 1, variant: paper, profile: etu, depth: 1}
  - {<<: *paper, label: D = 2, depth: 2}
  - {<<: *paper, label: D = 3, depth: 3}
  - {name: sliding, label: 'D = 3, learned', variant: paper}
  - {name: sliding, label: Conventional, variant: impulse, frame: {pilots: {count: 77}}}
  - {name: sliding, label: Predictive}
axes:
  snr: {from: -7, to: 2, step: 1}
stop: {frames: 30}
figures: [{x: snr, y: ber}]
quick:
  axes: {snr: [-6, -4, -3, -2, -1, 0, 1]}
  stop: {frames: 4}
