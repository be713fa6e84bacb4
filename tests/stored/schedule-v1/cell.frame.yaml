waveform: nr-pusch
subcarrier_spacing: 15000
resource_blocks: 24
cell_id: 311
uci: {ack_beta: [20, 12.625, 10], csi1_beta: 2.25}
grant_defaults: {overhead: 0}
schedule: cell.grants.jsonl
schedule_period: 40
