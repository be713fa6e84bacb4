id: mamimo_frame
label: Frame
category: '[Massive MIMO]'
flags: [show_id, python]

parameters:
- id: description
  label: Description
  dtype: raw
  default: mamimo.example('nr-8-users.frame.yaml')
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

value: ${ mamimo.load_frame(description, sample_rate) }

asserts:
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mamimo
  var_make: self.${id} = ${id} = mamimo.load_frame(${description}, ${sample_rate})

documentation: |-
  Holds the frame description for the whole flowgraph. Give it the id `frame`, which the other blocks look for.

  Description: the path of a YAML file in quotes, or a dict with the same keys.
  Sample Rate: 0 takes the description's own, or the usual one for its bandwidth.

  Other blocks can use frame.sample_rate, frame.users and frame.subcarriers.

file_format: 1
