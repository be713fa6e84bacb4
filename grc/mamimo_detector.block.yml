id: mamimo_detector
label: Linear Detector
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
  options: [lmmse, zf, mr]
  option_labels: [LMMSE, Zero forcing, Maximum ratio]
- id: track_phase
  label: Track Phase
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if track_phase else 'none' }

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: ${ not mamimo.check_block(mamimo.detector, frame, antennas, method) }
- label: channel
  domain: stream
  dtype: complex
  vlen: ${ antennas }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ frame.users }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ frame.users }
- id: probe
  domain: message
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.detector(${frame}, ${antennas}, '${method}',
        track_phase=${track_phase})
  callbacks:
  - mamimo.try_setter(self.${id}.set_track_phase, ${track_phase})

documentation: |-
  Separates the users.

  Inputs: the grid from a demodulator, and the channel from an estimator on that grid.
  Outputs: one vector of users for each symbol and subcarrier: the unbiased symbols, and their linear SINR. Both are 0 where a user sends no data.
  probe: for a Symbol Probe or a Channel Probe.

  Method: zero forcing needs at least as many antennas as users.
  Track Phase: takes out each user's own frequency offset and phase noise.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
