title: Block errors against SNR, at rate 1/2 (Figure 6b)
seed: 1
frame: blocks.frame.yaml
channel: {model: multi-cell, profile: blocks}
antennas: 100
receivers:
  - {name: genie-miced, label: RP MR, combiner: mr}
  - {name: genie-miced, label: RP S-MMSE, combiner: s-mmse}
  - {name: genie-miced, label: SP MR, combiner: mr, frame: &sp {pilots: {scheme: superimposed}}}
  - {name: genie-miced, label: SP S-MMSE, combiner: s-mmse, frame: *sp}
  - {name: genie-miced, label: Reuse 3, combiner: s-mmse, iterations: 0, frame: {pilots: {reuse: 3}}}
axes:
  snr: [-12, -8, -4, 6]
  receiver.iterations: [0, 8]
stop: {frames: 30}
figures: [{x: snr, y: bler}]
quick:
  axes: {snr: [-8, 6]}
  stop: {frames: 4}
