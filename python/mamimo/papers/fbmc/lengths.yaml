title: SINR against antennas for each length of the FSE (the paper's Fig. 4)
seed: 1
frame: fbmc.frame.yaml
channel: {model: tdl-c, delay_spread: 100 ns, whole_samples: true}
receivers:
  - &fse {name: genie-fse, label: Single tap, taps: 1, combiner: zf, design: known,
          profile: tdl-c, early_taps: 0}
  - {<<: *fse, label: 3 taps, taps: 3}
  - {<<: *fse, label: 5 taps, taps: 5}
  - {<<: *fse, label: 7 taps, taps: 7}
  - {<<: *fse, label: 9 taps, taps: 9}
  - {name: genie, label: OFDM, detector: zf, frame: ofdm.frame.yaml}
axes:
  antennas: [8, 16, 32, 64, 128, 256]
  snr: [10, 30]
stop: {frames: 300}
figures:
  - {x: antennas, y: sinr_db, where: {snr: 10}, title: "True channel, 10 dB"}
  - {x: antennas, y: sinr_db, where: {snr: 30}, title: "True channel, 30 dB"}
quick:
  axes: {antennas: [16, 64, 128, 256]}
  stop: {frames: 20}
