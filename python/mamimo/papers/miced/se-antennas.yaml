title: Spectral efficiency against antennas, at rate 3/4 (Figure 7b)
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
  frame.coding.ldpc: [0.75]
  antennas: [32, 64, 128]
  receiver.iterations: [0, 8]
stop: {frames: 12}
figures: [{x: antennas, y: goodput}]
quick:
  axes: {antennas: [32, 64]}
  stop: {frames: 2}
