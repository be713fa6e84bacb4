id: mamimo_file_channel
label: Channel From File
category: '[Massive MIMO]/Simulation'
flags: [python]

parameters:
- {id: frame, label: Frame, dtype: raw, default: frame}
- {id: antennas, label: Antennas, dtype: int, default: '64'}
- {id: file, label: File, dtype: file_open}
- id: response
  label: Response
  dtype: enum
  default: impulse
  options: [impulse, frequency]
  option_labels: [Impulse, Frequency]
- {id: snr_db, label: SNR (dB), dtype: real, default: '10'}
- {id: settings, label: Settings, dtype: raw, default: '{}', hide: part}
- {id: seed, label: Seed, dtype: int, default: '0', hide: part}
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
- {label: users, domain: stream, dtype: complex, vlen: '${ frame.users }'}

outputs:
- {label: samples, domain: stream, dtype: complex, vlen: '${ antennas }'}

asserts:
- ${ 1 <= antennas <= 256 }
- ${ seed >= 0 }
- ${ isinstance(impairments, dict) }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.channel(${frame}, ${antennas}, 'file', ${snr_db}, seed=${seed},
        file=${file}, response='${response}', **${settings},
        preset='${preset}', **{${ "'interferers': " + str(interferers) + ", " if str(interferers) not in ('[]', '') else '' }**${impairments}})
  callbacks:
  - mamimo.try_setter(self.${id}.set_interferers, ${interferers})
  - mamimo.try_setter(self.${id}.set_snr_db, ${snr_db})

documentation: |-
  A measured or ray-traced channel, with noise.

  Input: one vector of users for each sample.
  Output: one vector of antennas for each sample.

  File: .npy, .npz, .mat or HDF5, with an array [draw, user, antenna, tap] or [user, antenna, tap].
  Settings: a dict of variable, axes, normalize, sample_rate, delays, dopplers, interval, spacing, centred and user_powers.
  Seed: chooses the draw and the noise.
  Radios: a typical lab has frequency offsets, phase noise, IQ imbalance, carrier leaks, compression, 12-bit converters and one interferer.
  Interferers: the level over the noise of each noise-like interferer. The levels can change while it runs; -100 is off.
  Other Keys: a dict such as {'tones': 10, 'offset_spread': 350}. The manual's page on channels lists them.

file_format: 1
