id: mamimo_synchronizer
label: Synchroniser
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
- id: search
  label: Timing
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [Search, Known]
- id: datatype
  label: Input Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
    out: [complex, sc16, sc16]
  hide: part

inputs:
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.synchronizer, frame, antennas, search=search == 'True') }

outputs:
- label: frames
  domain: stream
  dtype: ${ datatype.out }
  vlen: ${ antennas }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.synchronizer(${frame}, ${antennas}, search=${search}, datatype='${datatype}')

documentation: |-
  Finds the frames, their slot numbers and the carrier offset, follows the sample clock, and searches again after a loss.

  Input: one vector of antennas for each sample. An rx_time tag that shows missing samples is a gap.
  Output: whole frames without DC offset, carrier offset or drift, each with a frame_start tag. Nothing leaves until there is a lock. Integers leave as int16.

  Timing: Search covers two subcarriers of offset either way. Known takes the first sample for the first of slot 0, and only removes DC offsets and steps over gaps.

  No parameter can change while it runs.

file_format: 1
