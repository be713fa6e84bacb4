format_version: 1
waveform: nr-pusch
subcarrier_spacing: 30000.0
resource_blocks: 2
cell_id: 5
carrier_frequency: 3500000000.0
dmrs: {type: 1, length: 1, additional_position: 1, type_a_position: 2, cdm_groups_without_data: 2,
  n_scid: 0}
users:
- {rnti: 1, port: 0, mcs: 4, mcs_table: 1}
- {rnti: 2, port: 2, mcs: 10, mcs_table: 1}
