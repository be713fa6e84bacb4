# The paper names no combiner here. After zero forcing OFDM has no interference, so this is MRC.
title: Signal-to-interference ratios with 9 access points (the paper's Fig. 9)
seed: 1
frame: fbmc.frame.yaml
channel: {model: cell-free, delay_spread: 100 ns, whole_samples: true}
antennas: 36
snr: 100
receivers:
  - {name: genie-fse, label: FBMC, combiner: mr, early_taps: 0}
  - {name: genie, label: OFDM, detector: mr, frame: ofdm.frame.yaml}
axes:
  channel.power_control: [0, 0.5, 1]
stop: {frames: 1000}
figures: [{y: sinr_cdf}]
quick:
  stop: {frames: 100}
