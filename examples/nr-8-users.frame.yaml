# A 5 MHz 5G uplink: eight users share 25 resource blocks, each with 16-QAM at rate 0.54.
format_version: 1
waveform: nr-pusch
subcarrier_spacing: 15000
resource_blocks: 25
cell_id: 1
dmrs: {type: 1, length: 2, additional_position: 1, type_a_position: 2, cdm_groups_without_data: 2}
users:
  - {rnti: 100, port: 0, mcs: 14}
  - {rnti: 101, port: 1, mcs: 14}
  - {rnti: 102, port: 2, mcs: 14}
  - {rnti: 103, port: 3, mcs: 14}
  - {rnti: 104, port: 4, mcs: 14}
  - {rnti: 105, port: 5, mcs: 14}
  - {rnti: 106, port: 6, mcs: 14}
  - {rnti: 107, port: 7, mcs: 14}
