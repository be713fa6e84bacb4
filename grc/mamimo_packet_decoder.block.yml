id: mamimo_packet_decoder
label: Packet Decoder
category: '[Massive MIMO]/Sources and Sinks'
flags: [python]

parameters:
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: folder
  label: Folder
  dtype: string
  default: ''
  hide: ${ 'none' if folder else 'part' }

inputs:
- id: pdus
  domain: message

outputs:
- id: packets
  domain: message
  multiplicity: ${ frame.users }
  optional: true

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.packet_decoder(${frame}, ${folder})

documentation: |-
  Gives back the packets that an Uplink Transmitter was given, and counts those that are lost.

  Input: a receiver's PDUs.
  Outputs: each user's whole packets, in order.

  Folder: if given, user K's bytes also go to user-K.partial.bin there, which becomes user-K.bin once it is whole. Such files from an earlier run are removed.

file_format: 1
