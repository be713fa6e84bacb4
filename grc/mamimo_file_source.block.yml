id: mamimo_file_source
label: Array File Source
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: path
  label: File or Folder
  dtype: file_open
  default: ''
- id: antennas
  label: Antennas
  dtype: int
  default: '64'
- id: format
  label: Raw Format
  dtype: string
  default: ''
  options: ['', cf32, ci16, ci8, cu8, cf64, ci16_be, cf32_be]
  option_labels: [From the file, cf32, ci16, ci8, cu8, cf64, ci16_be, cf32_be]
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
- ${ path != '' }
- ${ repeat >= 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.file_source(${path}, ${antennas}, format=${format}, repeat=${repeat})

documentation: |-
  Plays whatever files `mamimo receive` takes: SigMF, .npy, .mat or raw samples.

  Output: one vector of antennas for each sample, with integers scaled to +-1.

  File or Folder: a folder holds a file for each antenna, in the order of the numbers in their names. - is the standard input.
  Raw Format: any complex SigMF datatype. Only raw samples need it.
  Times to Play: 0 has no end.

file_format: 1
