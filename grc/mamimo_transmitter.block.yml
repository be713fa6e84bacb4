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
  hide: ${ 'all' if packets else 'part' }
- id: users
  label: Users
  dtype: int_vector
  default: '[]'
  hide: ${ 'none' if users else 'part' }
- id: packets
  label: Payloads
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: [Random, Packets]
  hide: ${ 'none' if packets else 'part' }
- id: level
  label: Level (dBFS)
  dtype: raw
  default: None
  hide: ${ 'part' if level is None else 'none' }
- id: trim
  label: Trim (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if trim else 'part' }

inputs:
- id: packets
  domain: message
  multiplicity: ${ len(users) or frame.users }
  optional: true
  hide: ${ not packets }

outputs:
- label: users
  domain: stream
  dtype: complex
  vlen: ${ len(users) or frame.users }
- id: pdus
  domain: message
  optional: true

asserts:
- ${ frames >= 0 }
- ${ seed >= 0 }
- ${ mamimo.check_block(mamimo.transmitter, frame, users=users or None, packets=packets, level=level, trim=trim) }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.transmitter(${frame}, frames=${frames}, seed=${seed}, users=${users} or None,
        packets=${packets}, level=${level}, trim=${trim})

documentation: |-
  Users of a frame description, sending random payloads or packets.

  Inputs: with Packets, PDUs of any length for each user. Frames with nothing to carry are filled.
  Outputs: one vector of users for each sample, and each payload as a PDU.

  Frames: how many to send; 0 has no end.
  Seed: the same seed gives the same payloads.
  Users: those to send, such as [0]; empty sends all.
  Level: for a radio, the mean power against full scale, such as -15. None leaves the simulator's scale.
  Trim: a carrier offset to take out, as the receiver reported it.

file_format: 1
