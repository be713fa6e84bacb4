title: Block errors against antennas, at rate 1/2 (Figures 6c and 6d)
seed: 1
frame: blocks.frame.yaml
channel: {model: multi-cell, profile: blocks}
snr: 0
receivers:
  - {name: genie-miced, label: RP MR, combiner: mr}
  - {name: genie-miced, label: RP S-MMSE, combiner: s-mmse}
  - {name: genie-miced, label: SP MR, combiner: mr, frame: &sp {pilots: {scheme: superimposed}}}
  - {name: genie-miced, label: SP S-MMSE, combiner: s-mmse, frame: *sp}
  - {name: genie-miced, label: Reuse 3, combiner: s-mmse, iterations: 0, frame: {pilots: {reuse: 3}}}
axes:
  antennas: [24, 40, 64, 128]
  receiver.iterations: [0, 8]
stop: {frames: 30}
figures: [{x: antennas, y: bler}]
quick:
  axes: {antennas: [24, 128]}
  stop: {frames: 4}
