title: Uncoded 64-QAM at 100 antennas (the paper's Fig. 5)
seed: 1
frame: fbmc.frame.yaml
channel: {model: tdl-c, delay_spread: 100 ns, whole_samples: true}
antennas: 100
receivers:
  - &fse {name: genie-fse, label: Single tap, taps: 1, combiner: zf, design: known,
          profile: tdl-c, early_taps: 0}
  - {<<: *fse, label: 3 taps, taps: 3}
  - {<<: *fse, label: 5 taps, taps: 5}
  - {<<: *fse, label: 9 taps, taps: 9}
  - {name: genie, label: OFDM, detector: zf, frame: ofdm.frame.yaml}
axes:
  snr: [0, 2, 4, 5, 6, 7, 8, 9]
stop: {errors: 200, min_frames: 100, max_frames: 2500}
figures: [{x: snr, y: ber}]
quick:
  axes: {snr: [2, 4, 6, 8]}
  stop: {frames: 60}
