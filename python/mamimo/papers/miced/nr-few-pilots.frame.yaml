# Eight QPSK users on 11 resource blocks, with one pair of DMRS symbols.
waveform: nr-pusch
subcarrier_spacing: 15000
resource_blocks: 11
cell_id: 1
dmrs: {type: 1, length: 2, additional_position: 0}
users:
  - {rnti: 100, port: 0, mcs: 4}
  - {rnti: 101, port: 1, mcs: 4}
  - {rnti: 102, port: 2, mcs: 4}
  - {rnti: 103, port: 3, mcs: 4}
  - {rnti: 104, port: 4, mcs: 4}
  - {rnti: 105, port: 5, mcs: 4}
  - {rnti: 106, port: 6, mcs: 4}
  - {rnti: 107, port: 7, mcs: 4}
