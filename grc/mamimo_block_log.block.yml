id: mamimo_block_log
label: Block Log
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: blocks.jsonl

inputs:
- id: pdus
  domain: message

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.block_log(${path})

documentation: |-
  Writes each PDU as one JSON line, as `mamimo receive --out` does. The PDUs of a transmitter make a truth file.

file_format: 1
