id: mamimo_pilot_estimator
label: Pilot Estimator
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
- id: method
  label: Method
  dtype: enum
  default: lmmse
  options: [lmmse, ls]
  option_labels: [LMMSE smoothing, Least squares]
- id: span
  label: Span (subcarriers)
  dtype: int
  default: '192'
  hide: ${ 'part' if method == 'lmmse' else 'all' }

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.pilot_estimator, frame, antennas, method, span=span) }

outputs:
- label: channel
  domain: stream
  dtype: complex
  vlen: ${ antennas }
- id: probe
  domain: message
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.pilot_estimator(${frame}, ${antennas}, '${method}', span=${span})
  callbacks:
  - mamimo.try_setter(self.${id}.set_span, ${span})

documentation: |-
  Estimates each user's channel, and the noise, from the pilots of one frame.

  Input: the grid from a demodulator.
  Output: the channel as vectors of antennas, [basis function over time][user][subcarrier], for a Linear Detector. Still users need one basis function; moving ones get one for each group of pilot symbols.
  probe: for a Channel Probe.

  Method: LMMSE smoothing learns the delay profile and the Doppler spread. Least squares interpolates linearly.
  Span: the most subcarriers that are smoothed together.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
