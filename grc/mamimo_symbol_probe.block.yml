id: mamimo_symbol_probe
label: Symbol Probe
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

inputs:
- id: probe
  domain: message
  optional: ${ not mamimo.check_block(mamimo.symbol_probe, frame, user) }

outputs:
- label: symbols
  domain: stream
  dtype: complex

templates:
  imports: from gnuradio import mamimo
  make: mamimo.symbol_probe(${frame}, ${user})
  callbacks:
  - mamimo.try_setter(self.${id}.set_user, ${user})

documentation: |-
  One user's equalised data symbols, for a QT GUI Constellation Sink. Pilots and empty resource elements are left out.

  Input: the port probe of a Receiver, a detector or an equalizer.

  User: counts from 0. With a schedule, it is the number of an RNTI, as in a PDU's key user.

  User can change while it runs; Frame cannot.

file_format: 1
