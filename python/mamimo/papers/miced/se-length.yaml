title: Spectral efficiency against the block's length, at rate 3/4 (Figure 7a)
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
axes:
  frame.coding.ldpc: [0.75]
  length:
    - &short {label: 50, frame.symbols: 50, frame.subcarriers: 40}
    - {label: 100, frame.symbols: 100, frame.subcarriers: 20}
    - &usual {label: 200, frame.symbols: 200, frame.subcarriers: 10}
    - {label: 400, frame.symbols: 400, frame.subcarriers: 5}
  receiver.iterations: [0, 8]
stop: {frames: 12}
figures: [{x: length, y: goodput}]
quick:
  axes: {length: [*short, *usual]}
  stop: {frames: 2}
