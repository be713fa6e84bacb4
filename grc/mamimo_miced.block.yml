id: mamimo_miced
label: MICED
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
- id: iterations
  label: Iterations
  dtype: int
  default: '8'
- id: feedback
  label: Feedback
  dtype: enum
  default: ep
  options: [ep, paper]
  option_labels: [Expectation propagation, As in the paper]
  hide: ${ 'all' if equalizer == 'blocks' else 'part' }
- id: equalizer
  label: Equalizer
  dtype: enum
  default: auto
  options: [auto, wideband, blocks]
  option_labels: [By the frame, Wideband, Coherence blocks]
- id: combiner
  label: Combiner
  dtype: enum
  default: lmmse
  options: [lmmse, s-mmse, mr]
  option_labels: [LMMSE, Single-cell MMSE, Maximum ratio]
  hide: ${ 'all' if equalizer == 'wideband' else 'part' }
- id: covariances
  label: Covariances
  dtype: file_open
  default: ''
  hide: ${ 'all' if equalizer == 'wideband' else 'part' }
- id: span
  label: Span
  dtype: int
  default: '192'
  hide: ${ 'all' if equalizer == 'blocks' else 'part' }
- id: ldpc_iterations
  label: LDPC Iterations
  dtype: int
  default: '20'
  hide: part
- id: track_phase
  label: Track Phase
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if track_phase else 'none' }
- id: reject_interference
  label: Relearn Interference
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: ${ 'part' if reject_interference else 'none' }

inputs:
- label: grid
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.miced, frame, antennas, iterations=iterations,
    equalizer=equalizer, span=span, feedback=feedback, ldpc_iterations=ldpc_iterations, **(dict() if
    equalizer == 'wideband' else dict(combiner=combiner, covariances=covariances))) }

outputs:
- id: pdus
  domain: message
  optional: true
- id: probe
  domain: message
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.miced(${frame}, ${antennas}, iterations=${iterations}, equalizer='${equalizer}',
        combiner='${ 'lmmse' if equalizer == 'wideband' else combiner }',
        covariances=${ None if equalizer == 'wideband' else covariances },
        span=${span}, feedback='${feedback}', ldpc_iterations=${ldpc_iterations},
        track_phase=${track_phase}, reject_interference=${reject_interference})
  callbacks:
  - mamimo.try_setter(self.${id}.set_iterations, ${iterations})
  - mamimo.try_setter(self.${id}.set_span, ${span})
  - mamimo.try_setter(self.${id}.set_ldpc_iterations, ${ldpc_iterations})
  - mamimo.try_setter(self.${id}.set_track_phase, ${track_phase})
  - mamimo.try_setter(self.${id}.set_reject_interference, ${reject_interference})

documentation: |-
  Estimates the channel, separates the users and decodes, then repeats with what the decoder believes as further pilots, until every CRC passes.

  Input: the grid from an OFDM Demodulator.
  Output: one PDU for each frame and user, with frame, slot, user, bits, crc and sinr_db.
  probe: for a Symbol Probe or a Channel Probe.

  Iterations: the most rounds of cancelling, and again of estimating, after the first pass. 0 uses the pilots alone.
  Feedback: for Wideband. The paper's form only estimates again, and is weaker on a loaded array.
  Equalizer: Wideband suits channels that are smooth over the subcarriers, as in 5G. Coherence blocks takes each subcarrier alone and uses the correlation between antennas; the pilot schemes regular and superimposed choose it.
  Combiner: for coherence blocks. The last two are the paper's.
  Covariances: for coherence blocks, a .npy, .npz, .mat or HDF5 file with a matrix for each user and one for the noise. If empty, they are learned from each frame.
  Span: for Wideband, the subcarriers that are smoothed together.
  Track Phase: takes out each user's own frequency offset and phase noise.
  Relearn Interference: when a block fails, nulls what the decisions leave and tries again.

  Its numbers and switches can change while it runs, between two frames; Frame, Antennas and the lists cannot.

file_format: 1
