id: mamimo_custom_receiver
label: Custom Receiver
category: '[Massive MIMO]/Receivers'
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
- id: role
  label: Your Code Is
  dtype: enum
  default: estimator
  options: [estimator, detector, equalizer]
  option_labels: [An estimator, A detector, An equalizer]
- id: file
  label: File (.py or .so)
  dtype: file_open
- id: function
  label: Function or Class
  dtype: string
- id: options
  label: Options
  dtype: raw
  default: '{}'
  hide: ${ 'none' if options else 'part' }
- id: settings
  label: Other Settings
  dtype: raw
  default: '{}'
  hide: ${ 'none' if settings else 'part' }

inputs:
- label: samples
  domain: stream
  dtype: complex
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.receiver, frame, antennas, 'custom', dict(settings,
    options=options, **{role: file + ':' + function}), threads=1) }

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
    mamimo.receiver(${frame}, ${antennas}, 'custom',
        dict(${settings}, ${role}=${file} + ':' + ${function}, options=${options}), threads=1)
  callbacks:
  - mamimo.try_setter(self.${id}.set_settings, dict(${settings}, ${role}=${file} + ':' + ${function}, options=${options}))

documentation: |-
  A whole receiver with one stage of your own, in NumPy or as a C++ plug-in. The other stages stay ours.

  Input: one vector of antennas for each sample.
  Output: one PDU for each frame and user.
  probe: for a Symbol Probe or a Channel Probe.

  An estimator takes (frame, grid, slot) and returns the channel [subcarrier, antenna, user].
  A detector takes (frame, grid, channel, noise) and returns the symbols [user, symbol, subcarrier], or LLRs [user, symbol, subcarrier, bit].
  An equalizer takes (frame, grid, slot) and returns the symbols.
  The grid is [symbol, subcarrier, antenna].
  A C++ plug-in is a class in a .so file; examples/cpp has two.

  Options: keyword arguments for the function, or for making the class, such as {'width': 24}.
  Other Settings: such as {'detector': 'zf'} beside your estimator.

  An exception in your code ends the stream, and its message goes to the console. Companion loads the file to check the block.

  The file, the name, Options and Other Settings can change while it runs, between two frames; the other parameters cannot.

file_format: 1
