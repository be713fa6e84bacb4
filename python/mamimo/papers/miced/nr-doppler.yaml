title: Moving users on a 5G slot
seed: 1
frame: nr-few-pilots.frame.yaml
channel: tdl-c
antennas: 64
receivers: [lmmse, wdrced, miced]
axes:
  slot:
    - {label: QPSK with one DMRS, frame.users.mcs: 4}
    - {label: 64-QAM with one DMRS, frame.users.mcs: 20}
    - {label: 64-QAM with two DMRS, frame.users.mcs: 20, frame.dmrs.additional_position: 1}
  doppler: [0, 100, 300, 600]
  snr: [-18, -16, -10, -4, 0, 10]
stop: {frames: 16}
figures:
  - {x: snr, y: bler, where: {slot: 64-QAM with one DMRS, doppler: 300}}
quick:
  axes:
    doppler: [300]
    snr: [-16, -2, 4]
  stop: {frames: 3}
