id: mamimo_mvu_estimator
label: MVU Estimator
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
- id: serving_aps
  label: Serving APs
  dtype: int
  default: '0'
  hide: ${ 'none' if serving_aps else 'part' }
- id: ap_antennas
  label: Antennas per AP
  dtype: int
  default: '4'
  hide: ${ 'none' if serving_aps else 'all' }

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.mvu_estimator, frame, antennas, channel_taps=channel_taps,
    early_taps=early_taps, serving_aps=serving_aps, ap_antennas=ap_antennas) }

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
    mamimo.mvu_estimator(${frame}, ${antennas}, channel_taps=${channel_taps},
        early_taps=${early_taps}, serving_aps=${serving_aps}, ap_antennas=${ap_antennas})
  callbacks:
  - mamimo.try_setter(self.${id}.set_channel_taps, ${channel_taps})
  - mamimo.try_setter(self.${id}.set_early_taps, ${early_taps})
  - mamimo.try_setter(self.${id}.set_serving_aps, ${serving_aps})
  - mamimo.try_setter(self.${id}.set_ap_antennas, ${ap_antennas})

documentation: |-
  Estimates all users' impulse responses at once, and the noise, from the pilots of one FBMC frame.

  Input: the grid from an FBMC Demodulator.
  Output: the channel as vectors of antennas, [user][subcarrier], for an FSE block.
  probe: for a Channel Probe.

  Channel Taps: the length of an impulse response, in samples. None is a quarter of a symbol, or what the pilots allow.
  Early Taps: how many of them lie before the frame's timing. None is a fifth, up to 6.
  Serving APs: a user is received only at so many of its strongest access points; 0 is all.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
