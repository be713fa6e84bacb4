id: mamimo_front_end
label: Front End
category: '[Massive MIMO]/Receivers'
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
- id: input_rate
  label: Input Rate (Hz)
  dtype: real
  default: 20e6
- id: offset
  label: Offset (Hz)
  dtype: real
  default: '0'
- id: swapped
  label: Swapped I and Q
  dtype: raw
  default: '[]'
  hide: part
- id: lags
  label: Lags (samples)
  dtype: raw
  default: '{}'
  hide: part
- id: oscillators
  label: Oscillators (Hz)
  dtype: raw
  default: '{}'
  hide: part
- id: datatype
  label: Input Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
  hide: part

inputs:
- label: capture
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.front_end, frame, antennas, input_rate, offset=offset,
    swapped=swapped, lags=lags, oscillators=oscillators) }

outputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.front_end(${frame}, ${antennas}, ${input_rate}, offset=${offset}, swapped=${swapped}, lags=${lags}, oscillators=${oscillators}, datatype='${datatype}')

documentation: |-
  Brings a capture to the frame's sample rate and centre, and its antennas into step. `mamimo inspect` measures every value.

  Input: one vector of antennas for each sample, at Input Rate.
  Output: the same at the frame's rate, as complex floats. Gaps that tags show stay tagged.

  Offset: the signal's centre, from the capture's.
  Swapped I and Q: a list of antennas, such as [1, 3].
  Lags: the input samples by which antennas are late, such as {2: 100, 3: 100}.
  Oscillators: the further offsets of antennas, such as {2: -850, 3: -850}.

file_format: 1
