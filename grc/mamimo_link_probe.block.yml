id: mamimo_link_probe
label: Link Probe
category: '[Massive MIMO]/Probes'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
- id: window
  label: Window (blocks)
  dtype: int
  default: '100'

inputs:
- id: pdus
  domain: message
  optional: ${ not mamimo.check_block(mamimo.link_probe, frame, user, window) }

outputs:
- label: sinr
  domain: stream
  dtype: float
- label: bler
  domain: stream
  dtype: float
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: mamimo.link_probe(${frame}, ${user}, ${window})
  callbacks:
  - mamimo.try_setter(self.${id}.set_user, ${user})

documentation: |-
  One user's SINR and block error rate, for a QT GUI Number Sink or Time Sink.

  Input: the PDUs of a Receiver or a Decoder.
  Outputs: for each of the user's transport blocks, its SINR in dB, and the share of the last ones that failed their CRC (NaN without a code).

  Window: how many transport blocks that share is taken over.

  User can change while it runs, which empties the window; the other parameters cannot.

file_format: 1
