id: mamimo_sigmf_sink
label: SigMF Array Sink
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: path
  label: Recording
  dtype: file_save
  default: ''
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: frame.sample_rate
- id: datatype
  label: Stored Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
- id: gain
  label: Gain
  dtype: real
  default: '1'
  hide: part
- id: frequency
  label: Centre Frequency (Hz)
  dtype: real
  default: '0'
  hide: part
- id: description
  label: Description
  dtype: string
  default: ''
  hide: part

inputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ sample_rate > 0 }
- ${ path != '' }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.sigmf_sink(${path}, ${antennas}, ${sample_rate}, datatype='${datatype}',
        gain=${gain}, frequency=${frequency}, description=${description})

documentation: |-
  Writes a multi-channel SigMF recording.

  Input: one vector of antennas for each sample. Each gap that an rx_time tag shows starts a new capture.

  Recording: the .sigmf-meta file; the .sigmf-data goes beside it.
  Gain: a factor on the samples. The integer types clip at +-1.
  Centre Frequency: for the metadata; 0 leaves it out.

file_format: 1
