id: mamimo_cell_free_channel
label: Cell-Free Channel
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
- id: snr_db
  label: SNR at 100 m (dB)
  dtype: real
  default: '15'
- id: ap_antennas
  label: Antennas per AP
  dtype: int
  default: '4'
- id: power_control
  label: Power Control
  dtype: real
  default: '0.5'
- id: side
  label: Side (m)
  dtype: real
  default: '2000'
  hide: part
- id: shadowing
  label: Shadowing (dB)
  dtype: real
  default: '8'
  hide: part
- id: delay_spread
  label: Delay Spread (s)
  dtype: real
  default: 100e-9
  hide: part
- id: doppler
  label: Doppler (Hz)
  dtype: real
  default: '0'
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
    ${ not mamimo.check_block(mamimo.channel, frame, antennas, 'cell-free', snr_db,
    ap_antennas=ap_antennas, power_control=power_control, side=side, shadowing=shadowing,
    delay_spread=delay_spread, seed=seed, doppler=doppler, preset=preset, **({'interferers':
    interferers} if len(interferers) else {}), **impairments) }

outputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.channel(${frame}, ${antennas}, 'cell-free', ${snr_db}, seed=${seed},
        ap_antennas=${ap_antennas}, power_control=${power_control}, side=${side},
        shadowing=${shadowing}, delay_spread=${delay_spread}, doppler=${doppler},
        preset='${preset}', **{${ "'interferers': " + str(interferers) + ", " if str(interferers) not in ('[]', '') else '' }**${impairments}})
  callbacks:
  - mamimo.try_setter(self.${id}.set_interferers, ${interferers})
  - mamimo.try_setter(self.${id}.set_snr_db, ${snr_db})
  - mamimo.try_setter(self.${id}.set_doppler, ${doppler})

documentation: |-
  Access points on a grid over a square, users dropped at random, COST-Hata loss and TDL-C fading. It serves any waveform.

  Input: one vector of users for each sample.
  Output: one vector of antennas for each sample, access point by access point.

  SNR: of a user at full power, 100 m from an access point, without shadowing.
  Power Control: 0 is full power for all; 1 brings all users down to the weakest one's received power.
  Seed: chooses the drop.
  Radios: a typical lab has frequency offsets, phase noise, IQ imbalance, carrier leaks, compression, 12-bit converters and one interferer.
  Interferers: the level over the noise of each noise-like interferer. The levels can change while it runs; -100 is off.
  Other Keys: a dict such as {'tones': 10, 'offset_spread': 350}. The manual's page on channels lists them.

file_format: 1
