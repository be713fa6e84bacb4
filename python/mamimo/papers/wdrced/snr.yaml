title: Channel error and BER against SNR (Figs. 4 and 5)
seed: 1
frame: block.frame.yaml
channel: rayleigh
antennas: 32
receivers:
  - {name: semi-blind, estimator: ls, label: Pilots LS}
  - {name: semi-blind, estimator: mmse, label: Pilots MMSE}
  - {name: semi-blind, estimator: svd, label: SVD}
  - {name: semi-blind, estimator: em, label: EM Gaussian}
  - {name: semi-blind, estimator: em-decisions, label: EM heuristic}
  - {name: wdrced, weighted: false, diagonal: false, two_stage: false, label: RLS}
  - {name: wdrced, label: WDRCED}
  - {name: genie-data, label: Known data}
  - {name: genie, label: True channel}
axes:
  snr: {from: 0, to: 14, step: 2}
stop: {frames: 100}
figures: [{x: snr, y: nmse_db}, {x: snr, y: ber}]
quick:
  axes:
    snr: [0, 4, 8, 14]
  stop: {frames: 12}
