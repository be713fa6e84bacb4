id: mamimo_sliding
label: Sliding Equalizer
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
- id: variant
  label: Variant
  dtype: enum
  default: predictive
  options: [predictive, paper]
  option_labels: [Predictive, As in the paper]
- id: depth
  label: Depth
  dtype: int
  default: '4'
- id: combiner
  label: Combiner
  dtype: enum
  default: lmmse
  options: [lmmse, mr]
  option_labels: [MMSE, Maximum ratio]
  hide: ${ 'part' if variant == 'paper' else 'all' }
- id: profile
  label: Delay Profile
  dtype: enum
  default: none
  options: [none, eva, etu, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e]
  option_labels: [Unknown, EVA, ETU, TDL-A, TDL-B, TDL-C, TDL-D, TDL-E]
  hide: ${ 'none' if variant == 'paper' else 'all' }
- id: delay_spread
  label: Delay Spread (s)
  dtype: real
  default: 100e-9
  hide: ${ 'none' if variant == 'paper' and str(profile).startswith('tdl') else 'all' }
- id: coherence_bandwidth
  label: Coherence Bandwidth (Hz)
  dtype: real
  default: '0'
  hide: ${ 'part' if variant == 'paper' and profile == 'none' else 'all' }
- id: wrap
  label: Wrap Around
  dtype: bool
  default: 'True'
  hide: ${ 'part' if variant == 'paper' else 'all' }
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
    ${ not mamimo.check_block(mamimo.sliding, frame, antennas, variant, depth=depth,
    **(dict(combiner=combiner, wrap=wrap, profile=None if profile == 'none' else profile,
    coherence_bandwidth=profile == 'none' and coherence_bandwidth or None, delay_spread=delay_spread
    if profile.startswith('tdl') else None) if variant == 'paper' else dict())) }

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
    mamimo.sliding(${frame}, ${antennas}, '${variant}', depth=${depth},
    % if str(variant) == 'paper':
        combiner='${combiner}', wrap=${wrap},
    % if str(profile) == 'none':
        coherence_bandwidth=${coherence_bandwidth} or None,
    % else:
        profile='${profile}',
    % endif
    % if str(profile).startswith('tdl'):
        delay_spread=${delay_spread},
    % endif
    % endif
        track_phase=${track_phase})
  callbacks:
  - mamimo.try_setter(self.${id}.set_depth, ${depth})
  - mamimo.try_setter(self.${id}.set_track_phase, ${track_phase})
  - |-
    % if str(variant) == 'paper':
    mamimo.try_setter(self.${id}.set_wrap, ${wrap})
    % endif
  - |-
    % if str(variant) == 'paper' and str(profile) == 'none':
    mamimo.try_setter(self.${id}.set_coherence_bandwidth, ${coherence_bandwidth} or None)
    % endif
  - |-
    % if str(variant) == 'paper' and str(profile).startswith('tdl'):
    mamimo.try_setter(self.${id}.set_delay_spread, ${delay_spread})
    % endif

documentation: |-
  Estimates the channel and separates the users, from pilots on as little as one subcarrier. The decisions on each subcarrier are the pilots for the next.

  Input: the grid from an OFDM Demodulator.
  Outputs: one vector of users for each symbol and subcarrier, for a Decoder: the symbols, and their linear SINR.
  probe: for a Symbol Probe or a Channel Probe.

  Variant: the predictive one learns how to weigh the neighbouring subcarriers, and works at a lower SNR.
  Depth: how many neighbours on each side count. In the paper's variant, 0 is one neighbour and one direction.
  Delay Profile, Coherence Bandwidth: give the correlation between subcarriers. With an unknown profile and a bandwidth of 0, it is learned from each frame.
  Wrap Around: in a band that fills the FFT, slide from one end into the other. That needs paths on whole samples.
  Track Phase: takes out each user's own frequency offset and phase noise.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
