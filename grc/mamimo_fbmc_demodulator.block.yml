id: mamimo_fbmc_demodulator
label: FBMC Demodulator
category: '[Massive MIMO]/Stages'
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
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }
  optional: ${ not mamimo.check_block(mamimo.fbmc_demodulator, frame, antennas) }

outputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.fbmc_demodulator(${frame}, ${antennas}, datatype='${datatype}')

documentation: |-
  The polyphase analysis filter bank, for every antenna.

  Input: one vector of antennas for each sample. The first sample is the first of a frame, unless a frame_start tag says otherwise.
  Output: one vector of antennas for each occupied subcarrier, lowest first, every half symbol. The values are complex: the real part is taken after equalisation.

file_format: 1
