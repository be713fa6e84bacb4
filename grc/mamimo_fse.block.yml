id: mamimo_fse
label: FSE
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
- id: combiner
  label: Combiner
  dtype: enum
  default: lmmse
  options: [lmmse, zf, mr]
  option_labels: [MMSE, Zero forcing, Maximum ratio]
- id: taps
  label: Taps
  dtype: int
  default: '5'
- id: design
  label: Design From
  dtype: enum
  default: equivalent
  options: [equivalent, estimated, known]
  option_labels: [Equivalent channel, Estimated profile, Known profile]
- id: profile
  label: Profile
  dtype: enum
  default: tdl-c
  options: [tdl-c, tdl-a, tdl-b, tdl-d, tdl-e, eva, etu]
  option_labels: [TDL-C, TDL-A, TDL-B, TDL-D, TDL-E, EVA, ETU]
  hide: ${ 'none' if design == 'known' else 'all' }
- id: delay_spread
  label: Delay Spread (s)
  dtype: real
  default: 100e-9
  hide: ${ 'none' if design == 'known' and profile.startswith('tdl') else 'all' }
- id: correct
  label: Correct for Errors
  dtype: bool
  default: 'True'
  hide: part
- id: channel_taps
  label: Channel Taps
  dtype: raw
  default: None
  hide: part
- id: early_taps
  label: Early Taps
  dtype: raw
  default: None
  hide: part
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
    ${ not mamimo.check_block(mamimo.fse, frame, antennas, combiner, taps=taps, design=design,
    profile=profile if design == 'known' else None, delay_spread=delay_spread if design == 'known'
    and profile.startswith('tdl') else (), channel_taps=channel_taps, early_taps=early_taps) }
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
    mamimo.fse(${frame}, ${antennas}, '${combiner}', taps=${taps}, design='${design}',
        profile=${ repr(str(profile)) if design == 'known' else None },
        delay_spread=${ delay_spread if design == 'known' and profile.startswith('tdl') else () },
        correct=${correct}, channel_taps=${channel_taps}, early_taps=${early_taps},
        track_phase=${track_phase})
  callbacks:
  - mamimo.try_setter(self.${id}.set_taps, ${taps})
  - mamimo.try_setter(self.${id}.set_correct, ${correct})
  - mamimo.try_setter(self.${id}.set_channel_taps, ${channel_taps})
  - mamimo.try_setter(self.${id}.set_early_taps, ${early_taps})
  - mamimo.try_setter(self.${id}.set_track_phase, ${track_phase})
  - |-
    % if design == 'known' and profile.startswith('tdl'):
    mamimo.try_setter(self.${id}.set_delay_spread, ${delay_spread})
    % endif

documentation: |-
  Separates the users on each FBMC subcarrier, then equalizes each with a short fractionally spaced filter.

  Inputs: the grid from an FBMC Demodulator, and the channel from an MVU Estimator on that grid.
  Outputs: one vector of users for each half symbol and subcarrier: the QAM values, and their linear SINR. Both are 0 where no QAM value starts.
  probe: for a Symbol Probe or a Channel Probe.

  Taps: an odd number up to 15, half a symbol apart.
  Design From: the equivalent channel suits any array. The two profile designs suit large arrays in one place.
  Correct for Errors: takes the bias of a noisy estimate out of the design.
  Channel Taps, Early Taps: as in the estimator.
  Track Phase: takes out each user's own frequency offset and phase noise.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
