title: Cell-free SINR against antennas, 4 at each access point (the paper's Fig. 10)
seed: 1
frame: fbmc.frame.yaml
channel: {model: cell-free, delay_spread: 100 ns, whole_samples: true}
snr: 15  # at 100 m: 200 mW, 20 MHz and a noise figure of 9 dB
receivers:
  - &fse {name: genie-fse, label: Single tap, taps: 1, combiner: zf, early_taps: 0}
  - {<<: *fse, label: 5 taps, taps: 5}
  - {<<: *fse, label: 9 taps, taps: 9}
  - {name: genie, label: OFDM, detector: zf, frame: ofdm.frame.yaml}
axes:
  antennas: [16, 36, 64, 100, 144, 196, 256]
stop: {frames: 400}
figures:
  - {x: antennas, y: block_sinr_db}
  - {y: sinr_cdf, where: {antennas: 256}, title: 64 access points}
quick:
  axes: {antennas: [16, 64, 256]}
  stop: {frames: 30}
