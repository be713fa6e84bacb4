id: mamimo_sigmf_source
label: SigMF Array Source
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: path
  label: Recording
  dtype: file_open
  default: ''
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: repeat
  label: Times to Play
  dtype: int
  default: '1'

outputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ repeat >= 0 }
- ${ path != '' }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.sigmf_source(${path}, ${antennas}, repeat=${repeat})

documentation: |-
  Plays a multi-channel SigMF recording.

  Output: one vector of antennas for each sample, with integers scaled to +-1. A frame_start tag marks the first sample of each pass.

  Recording: the .sigmf-meta file, a .sigmf archive or a .sigmf-collection.
  Antennas: must be the recording's number of channels.
  Times to Play: 0 has no end.

file_format: 1
