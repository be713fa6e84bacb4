id: mamimo_channel
label: Fading Channel
category: '[Massive MIMO]/Simulation'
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
- id: model
  label: Model
  dtype: enum
  default: tdl-c
  options: [tdl-c, tdl-a, tdl-b, tdl-d, tdl-e, cdl-a, cdl-b, cdl-c, cdl-d, cdl-e, eva, etu, rayleigh]
  option_labels: [TDL-C, TDL-A, TDL-B, TDL-D, TDL-E, CDL-A, CDL-B, CDL-C, CDL-D, CDL-E, EVA, ETU, Flat Rayleigh]
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '10'
- id: doppler
  label: Doppler (Hz)
  dtype: real
  default: '0'
- id: delay_spread
  label: Delay Spread (s)
  dtype: real
  default: 100e-9
  hide: ${ 'part' if model.startswith(('tdl-', 'cdl-')) else 'all' }
- id: correlation
  label: Antenna Correlation
  dtype: real
  default: '0'
  hide: ${ 'all' if model.startswith('cdl') else 'part' }
- id: geometry
  label: Geometry
  dtype: raw
  default: "{'rows': 1, 'polarizations': 1}"
  hide: ${ 'part' if model.startswith('cdl') else 'all' }
- id: user_powers
  label: User Powers (dB)
  dtype: real_vector
  default: '[]'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: preset
  label: Radios
  category: Impairments
  dtype: enum
  default: ideal
  options: [ideal, lab]
  option_labels: [Ideal, Typical lab]
  hide: ${ 'part' if preset == 'ideal' else 'none' }
- id: interferers
  label: Interferers (dB)
  category: Impairments
  dtype: real_vector
  default: '[]'
  hide: ${ 'none' if interferers else 'part' }
- id: impairments
  label: Other Keys
  category: Impairments
  dtype: raw
  default: '{}'
  hide: ${ 'none' if impairments else 'part' }

inputs:
- label: users
  domain: stream
  dtype: complex
  vlen: ${ frame.users }
  optional: >-
    ${ not mamimo.check_block(mamimo.channel, frame, antennas, model, snr_db,
    user_powers=user_powers, delay_spread=delay_spread if model.startswith(('tdl-', 'cdl-')) else
    None, seed=seed, doppler=doppler, preset=preset, **({'interferers': interferers} if
    len(interferers) else {}), **impairments, **(geometry if model.startswith('cdl') else
    dict(correlation=correlation))) }

outputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.channel(${frame}, ${antennas}, '${model}', ${snr_db}, seed=${seed},
        doppler=${doppler}, user_powers=${user_powers},
        **${ geometry if model.startswith('cdl') else "dict(correlation=" + str(correlation) + ")" },
        delay_spread=${ delay_spread if model.startswith(('tdl-', 'cdl-')) else None },
        preset='${preset}', **{${ "'interferers': " + str(interferers) + ", " if str(interferers) not in ('[]', '') else '' }**${impairments}})
  callbacks:
  - mamimo.try_setter(self.${id}.set_interferers, ${interferers})
  - mamimo.try_setter(self.${id}.set_snr_db, ${snr_db})
  - mamimo.try_setter(self.${id}.set_doppler, ${doppler})

documentation: |-
  Multipath fading from every user to every antenna, with noise.

  Input: one vector of users for each sample.
  Output: one vector of antennas for each sample.

  SNR: of a 0 dB user at one antenna, in an occupied subcarrier.
  Doppler: the largest shift. At 0 the channel stays as it was drawn.
  Delay Spread: the root mean square, for the TDL and CDL models.
  Antenna Correlation: between neighbours, from 0 to below 1.
  Geometry: for CDL, a dict such as {'rows': 4, 'polarizations': 2, 'directions': [-30, 10], 'speed': [3, 120]}.
  User Powers: one value for each user, or none for equal powers.
  Radios: a typical lab has frequency offsets, phase noise, IQ imbalance, carrier leaks, compression, 12-bit converters and one interferer.
  Interferers: the level over the noise of each noise-like interferer. The levels can change while it runs; -100 is off.
  Other Keys: a dict such as {'tones': 10, 'offset_spread': 350}. The manual's page on channels lists them.

file_format: 1
