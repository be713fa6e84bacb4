# A 5 MHz 5G uplink: four users with 16-QAM, and one DMRS symbol at each end of the slot.
format_version: 1
waveform: nr-pusch
subcarrier_spacing: 15000
resource_blocks: 25
cell_id: 1
users:
  - {rnti: 100, port: 0, mcs: 14}
  - {rnti: 101, port: 1, mcs: 14}
  - {rnti: 102, port: 2, mcs: 14}
  - {rnti: 103, port: 3, mcs: 14}
