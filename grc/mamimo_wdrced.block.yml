id: mamimo_wdrced
label: WDRCED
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
- id: scope
  label: Scope
  dtype: enum
  default: auto
  options: [auto, subcarrier, band]
  option_labels: [From the frame, Each subcarrier, Whole band]
- id: forgetting
  label: Forgetting Factor
  dtype: raw
  default: None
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
  optional: >-
    ${ not mamimo.check_block(mamimo.wdrced, frame, antennas, scope=scope, forgetting=forgetting) }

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
  make: mamimo.wdrced(${frame}, ${antennas}, scope='${scope}', forgetting=${forgetting},
        track_phase=${track_phase})
  callbacks:
  - mamimo.try_setter(self.${id}.set_forgetting, ${forgetting})
  - mamimo.try_setter(self.${id}.set_track_phase, ${track_phase})

documentation: |-
  Recursive joint estimation and detection: each symbol's decisions update the channel for the next.

  Input: the grid from a demodulator.
  Outputs: one vector of users for each symbol and subcarrier: the unbiased symbols, and their linear SINR.
  probe: for a Symbol Probe or a Channel Probe.

  Scope: one recursion for each subcarrier, which needs pilots on every one and a long frame, or one for the whole band, which serves 5G.
  Forgetting Factor: from 0.1 to 1, for each symbol. With None, a subcarrier never forgets, and the band learns how fast each user drifts.
  Track Phase: takes out each user's own frequency offset and phase noise.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
