id: mamimo_em_sp
label: EM-SP Estimator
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
- id: paths
  label: Paths
  dtype: int
  default: '0'
- id: taps
  label: Taps
  dtype: int
  default: '0'
  hide: part
- id: lag_antennas
  label: Antennas for the Lags
  dtype: int
  default: '9'
  hide: part

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.em_sp, frame, antennas, 'paper' if paths else 'growing',
    paths=paths or None, taps=taps or None, lag_antennas=lag_antennas) }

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
    mamimo.em_sp(${frame}, ${antennas}, 'paper' if ${paths} else 'growing',
        paths=${paths} or None, taps=${taps} or None, lag_antennas=${lag_antennas})
  callbacks:
  - "mamimo.try_setter(self.${id}.set, **{'pursuit': 'paper' if ${paths} else 'growing', 'paths': ${paths} or None})"
  - mamimo.try_setter(self.${id}.set_taps, ${taps} or None)
  - mamimo.try_setter(self.${id}.set_lag_antennas, ${lag_antennas})

documentation: |-
  Estimates a channel of a few paths from a few pilots for each user, sent while the others are silent.

  Input: the grid from an OFDM Demodulator.
  Output: the channel as vectors of antennas, [user][subcarrier], for a Detector.
  probe: for a Channel Probe.

  Paths: 0 finds their number, and copes with guard bands and with paths between samples. Any other number runs the paper's algorithm, which needs a full band and common paths on whole samples, the first at 0.
  Taps: the delays that are searched, in samples; 0 is the cyclic prefix plus one.
  Antennas for the Lags: how many the autocorrelation reads.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
