id: mamimo_decoder
label: Demapper and Decoder
category: '[Massive MIMO]/Stages'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: ldpc_iterations
  label: LDPC Iterations
  dtype: int
  default: '20'
  hide: part

inputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ frame.users }
  optional: ${ not mamimo.check_block(mamimo.decoder, frame, ldpc_iterations=ldpc_iterations) }
- label: sinr
  domain: stream
  dtype: float
  vlen: ${ frame.users }

outputs:
- id: pdus
  domain: message
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.decoder(${frame}, ldpc_iterations=${ldpc_iterations})
  callbacks:
  - mamimo.try_setter(self.${id}.set_ldpc_iterations, ${ldpc_iterations})

documentation: |-
  Soft demapping, descrambling, rate recovery, LDPC decoding and the CRCs of TS 38.212. Uncoded frames get hard decisions.

  Inputs: the symbols and their linear SINR, from a detector.
  Output: one PDU for each frame and user, with frame, slot, user, bits, crc and sinr_db.

  LDPC Iterations: the most for one code block. Decoding stops as soon as the block is right.

  Its numbers and switches can change while it runs, between two frames; Frame cannot.

file_format: 1
