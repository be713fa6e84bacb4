# A 5 MHz 5G uplink for a small radio: two users with QPSK, at 3.5 GHz.
format_version: 1
waveform: nr-pusch
subcarrier_spacing: 15000
resource_blocks: 25
cell_id: 1
carrier_frequency: 3.5e9
users:
  - {rnti: 100, port: 0, mcs: 6}
  - {rnti: 101, port: 1, mcs: 6}
