title: Iterations, at rate 1/2 (Figure 6a)
seed: 1
frame: blocks.frame.yaml
channel: {model: multi-cell, profile: blocks}
antennas: 100
snr: 0
receivers:
  - {name: genie-miced, label: RP MR, combiner: mr}
  - {name: genie-miced, label: RP S-MMSE, combiner: s-mmse}
  - {name: genie-miced, label: SP MR, combiner: mr, frame: &sp {pilots: {scheme: superimposed}}}
  - {name: genie-miced, label: SP S-MMSE, combiner: s-mmse, frame: *sp}
  - {name: genie-miced, label: Reuse 3, combiner: s-mmse, iterations: 0, frame: {pilots: {reuse: 3}}}
  - {name: genie-miced, label: RP LMMSE}
  - {name: genie-miced, label: SP LMMSE, frame: *sp}
  - {name: miced, label: RP learned}
  - {name: miced, label: SP learned, frame: *sp}
axes:
  receiver.iterations: [0, 1, 3, 8, 12]
stop: {frames: 160}
figures: [{y: bler}, {y: nmse_db}]
quick:
  axes: {receiver.iterations: [0, 8, 12]}
  stop: {frames: 12}
