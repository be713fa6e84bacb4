title: Anchors against the cliff, with guard bands and paths between samples
seed: 1
frame: paper.frame.yaml
channel: etu
antennas: 200
receivers:
  - {name: sliding, label: 'D = 3, 1 anchor', variant: paper, frame: {subcarriers: 600}}
  - {name: sliding, label: 'D = 3, 16 anchors', variant: paper,
     frame: {subcarriers: 600, pilots: {count: 16}}}
  - {name: sliding, label: 'Predictive, 1 anchor', frame: {subcarriers: 600}}
  - {name: sliding, label: 'Predictive, 16 anchors', frame: {subcarriers: 600, pilots: {count: 16}}}
  - {name: genie, label: True channel, frame: {subcarriers: 600}}
axes:
  snr: {from: -11, to: -3, step: 1}
stop: {frames: 20}
figures: [{x: snr, y: ber}]
quick:
  axes: {snr: [-10, -8, -6, -4]}
  stop: {frames: 3}
