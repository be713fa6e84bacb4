id: mamimo_transmitter
label: Uplink Transmitter
category: '[Massive MIMO]/Simulation'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: frames
  label: Frames
  dtype: int
  default: '0'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: users
  domain: stream
  dtype: complex
  vlen: ${ frame.users }
- id: pdus
  domain: message
  optional: true

asserts:
- ${ frames >= 0 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.transmitter(${frame}, frames=${frames}, seed=${seed})

documentation: |-
  All users of a frame description, sending random payloads.

  Outputs: one vector of users for each sample, and each payload as a PDU.

  Frames: how many to send; 0 has no end.
  Seed: the same seed gives the same payloads.

file_format: 1
