id: mamimo_channel_probe
label: Channel Probe
category: '[Massive MIMO]/Probes'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
- id: antenna
  label: Antenna
  dtype: int
  default: '0'
- id: output
  label: Output
  dtype: enum
  default: decibels
  options: [decibels, complex]
  option_labels: [Gain (dB), Complex]
  option_attributes:
    port: [float, complex]
  hide: part

inputs:
- id: probe
  domain: message
  optional: ${ not mamimo.check_block(mamimo.channel_probe, frame, antennas, user, antenna) }

outputs:
- label: response
  domain: stream
  dtype: ${ output.port }
  vlen: ${ frame.subcarriers }

templates:
  imports: from gnuradio import mamimo
  make: mamimo.channel_probe(${frame}, ${antennas}, ${user}, ${antenna}, decibels=${ str(output) == 'decibels' })
  callbacks:
  - mamimo.try_setter(self.${id}.set_user, ${user})
  - mamimo.try_setter(self.${id}.set_antenna, ${antenna})

documentation: |-
  One user's estimated frequency response at one antenna, for a QT GUI Vector Sink of the size frame.subcarriers.

  Input: the port probe of a Receiver, an estimator, a detector or an equalizer.
  Output: one vector of subcarriers, from the lowest, for each frame in which the user sends. It is the channel in the middle of the user's symbols, and 0 (-120 dB) outside its grant.

  User, Antenna: count from 0.

  User and Antenna can change while it runs; the other parameters cannot.

file_format: 1
