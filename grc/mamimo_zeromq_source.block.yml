id: mamimo_zeromq_source
label: ZeroMQ Array Source
category: '[Massive MIMO]/Sources and Sinks'
flags: [python, throttle]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5555
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: pattern
  label: Socket
  dtype: enum
  default: pull
  options: [pull, sub, req]
  option_labels: [PULL, SUB, REQ]
- id: format
  label: Format
  dtype: string
  default: cf32
  options: [cf32, ci16, ci8, cu8, cf64, ci16_be, cf32_be]
- id: idle
  label: End When Idle (s)
  dtype: real
  default: '0'
  hide: part

outputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ '://' in address }
- ${ idle >= 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.zeromq_source(${address}, ${antennas}, pattern='${pattern}', format=${format},
        idle=${idle})

documentation: |-
  Connects to a ZMQ PUSH Sink or PUB Sink whose vector length is the number of antennas, or to any program that sends whole vectors.

  Output: one vector of antennas for each sample. If the sink passes tags, lost messages and overflows are tagged as gaps.

  Socket: PULL for a PUSH sink, SUB for a PUB sink. REQ asks a REP socket for each antenna, as srsRAN does; give their addresses with commas between.
  Format: the datatype of the samples that are sent.
  End When Idle: the stream ends after so long without a message, or at an empty one; 0 waits for ever.

file_format: 1
