id: mamimo_interleaver
label: Antenna Interleaver
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '4'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: frame.sample_rate
- id: datatype
  label: Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
  hide: part

inputs:
- domain: stream
  dtype: ${ datatype.port }
  multiplicity: ${ antennas }

outputs:
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ sample_rate > 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.interleaver(${antennas}, ${sample_rate}, datatype='${datatype}')

documentation: |-
  Joins a stream for each antenna into one stream of antenna vectors. Use it after any source with a port for each antenna.

  Inputs: one for each antenna, starting at the same instant.
  Output: one vector of antennas for each sample. When rx_time tags show a gap on one input, the same samples are dropped from the others.

  Sample Rate: turns the time in those tags into samples.

file_format: 1
