id: mamimo_dashboard
label: Dashboard
category: '[Massive MIMO]/Receivers'
flags: [python, need_qt_gui]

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
- id: method
  label: Receiver
  dtype: string
  default: ''
  hide: ${ 'none' if method else 'part' }
- id: settings
  label: Settings
  dtype: raw
  default: '{}'
  hide: ${ 'none' if settings else 'part' }
- id: datatype
  label: Input Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
  hide: part
- id: interval
  label: Update Period (s)
  dtype: real
  default: '0.25'
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part

inputs:
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.receiver, frame, antennas, method, settings, threads=1) }
- id: pdus
  domain: message

asserts:
- ${ 0.02 <= interval <= 10 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.dashboard(${frame}, ${antennas}, ${method}, ${settings},
        datatype='${datatype}', interval=${interval})
    ${gui_hint() % ('self.%s.widget' % id)}
  callbacks:
  - mamimo.try_setter(self.${id}.set_method, ${method}, ${settings})

documentation: |-
  Shows each user's constellation, SINR and block error rate, the power at each antenna, and the channel over frequency.

  Inputs: the samples that go into the receiver, and the PDUs that come out of it.

  Receiver, Settings: as in the receiver block, for the constellations and the channel. Empty is auto.
  Update Period: one frame in each is received once more for the pictures.

  Receiver and Settings can change while it runs; the other parameters cannot.

file_format: 1
