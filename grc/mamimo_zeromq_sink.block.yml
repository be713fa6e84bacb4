id: mamimo_zeromq_sink
label: ZeroMQ Array Sink
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5555
- id: channels
  label: Channels
  dtype: int
  default: '1'
- id: pattern
  label: Socket
  dtype: enum
  default: push
  options: [push, pub, rep]
  option_labels: [PUSH, PUB, REP]
- id: format
  label: Format
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]

inputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ channels }

asserts:
- ${ 1 <= channels <= 256 }
- ${ '://' in address }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.zeromq_sink(${address}, ${channels}, pattern='${pattern}', format='${format}')

documentation: |-
  Binds a socket, and sends vectors of users or antennas.

  Socket: PUSH waits for its reader, and PUB does not. REP has a socket for each channel, as srsRAN does; give their addresses with commas between.
  Format: the datatype that is sent. Integers clip at 1.

file_format: 1
