title: MR and ZF in flat Rayleigh fading
seed: 1
frame:
  waveform: ofdm
  fft_size: 16
  cyclic_prefix: 0
  subcarriers: 12
  symbols: 24
  users: 8
  modulation: qpsk
  pilots: {scheme: block}
channel: rayleigh
receivers:
  - {name: genie, detector: mr, label: "MR, true channel"}
  - {name: genie, detector: zf, label: "ZF, true channel"}
  - {name: mr, estimator: ls, label: "MR, least squares"}
  - {name: zf, estimator: ls, label: "ZF, least squares"}
axes:
  antennas: [16, 32, 64, 128, 256]
  snr: [-10, 0, 10]
stop: {frames: 2000}
figures:
  - {x: antennas, y: sinr_db, where: {snr: 0}, title: "8 users at 0 dB"}
  - {x: snr, y: sinr_db, where: {antennas: 64}, title: "8 users, 64 antennas"}
quick:
  axes: {antennas: [32, 64]}
  stop: {frames: 400}
