# A 10 MHz TDD cell at 30 kHz. Slots 7 (its last four symbols), 8 and 9 of every ten are uplink.
waveform: nr-pusch
subcarrier_spacing: 30 kHz
resource_blocks: 24
cell_id: 42
dmrs: {type: 1, additional_position: 1}
schedule: nr-tdd-cell.grants.csv
schedule_period: 20
