id: mamimo_frame
label: Frame
category: '[Massive MIMO]'
flags: [show_id, python]

parameters:
- id: path
  label: File
  dtype: file_open
  default: ''
  hide: ${ 'none' if path else 'part' }
- id: example
  label: Example
  dtype: string
  default: ''
  options: ['', nr-2-users, nr-4-users, nr-8-users, nr-tdd-cell, logged-cell, ofdm-2-users,
    ofdm-4-users, one-pilot-subcarrier, scattered-pilots, superimposed-10-users,
    superimposed-4-users, fbmc-15-khz, fbmc-4-users]
  option_labels: [None, nr-2-users, nr-4-users, nr-8-users, nr-tdd-cell, logged-cell, ofdm-2-users,
    ofdm-4-users, one-pilot-subcarrier, scattered-pilots, superimposed-10-users,
    superimposed-4-users, fbmc-15-khz, fbmc-4-users]
  hide: ${ 'all' if path else 'none' if example else 'part' }
- id: description
  label: Description
  dtype: raw
  default: mamimo.example('nr-8-users.frame.yaml')
  hide: ${ 'all' if path or example else 'none' }
- id: schedule
  label: Schedule
  dtype: file_open
  default: ''
  hide: ${ 'none' if schedule else 'part' }
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

value: ${ mamimo.load_frame(path or example and mamimo.example(example + '.frame.yaml') or description, sample_rate, schedule=schedule) }

asserts:
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import mamimo
  var_make: |-
    % if path():
    self.${id} = ${id} = mamimo.load_frame(${path}, ${sample_rate}, schedule=${schedule})
    % elif example():
    self.${id} = ${id} = mamimo.load_frame(mamimo.example(${example} + '.frame.yaml'), ${sample_rate}, schedule=${schedule})
    % else:
    self.${id} = ${id} = mamimo.load_frame(${description}, ${sample_rate}, schedule=${schedule})
    % endif

documentation: |-
  Holds the frame description for the whole flowgraph. Give it the id `frame`, which the other blocks look for.

  File: a frame description in YAML.
  Example: without a File, one of the descriptions that come with gr-mamimo.
  Description: without either, the path of a YAML file in quotes, or a dict with the same keys.
  Schedule: 5G grants in place of the description's schedule or users: JSON Lines, CSV or an srsRAN log. With the word live, the Receiver takes them at its port grants.
  Sample Rate: 0 takes the description's own, or the usual one for its bandwidth.

  Other blocks can use frame.sample_rate, frame.users and frame.subcarriers. With a schedule, frame.users counts each layer of each RNTI.

file_format: 1
