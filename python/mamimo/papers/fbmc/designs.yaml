title: The three designs of a 5-tap FSE (the paper's Fig. 6)
seed: 1
frame: fbmc.frame.yaml
channel: {model: tdl-c, delay_spread: 100 ns, whole_samples: true}
snr: 10
receivers:
  - &fse {name: genie-fse, label: Equivalent channel, combiner: zf, early_taps: 0}
  - {<<: *fse, label: Known profile, design: known, profile: tdl-c}
  - {<<: *fse, label: Estimated profile, design: estimated}
axes:
  antennas: [8, 16, 32, 64, 128, 256]
stop: {frames: 300}
figures: [{x: antennas, y: sinr_db, title: "True channel, 10 dB"}]
quick:
  axes: {antennas: [16, 64, 256]}
  stop: {frames: 20}
