id: mamimo_receiver
label: Massive MIMO Receiver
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
- id: method
  label: Receiver
  dtype: string
  default: auto
  options: [auto, lmmse, zf, mr, sliding, em-sp, wdrced, miced, fse]
- id: settings
  label: Settings
  dtype: raw
  default: '{}'
  hide: ${ 'none' if settings else 'part' }
- id: sync
  label: Synchronise
  dtype: enum
  default: 'False'
  options: ['False', 'True', '"known"']
  option_labels: ['Off', Search, Known timing]
  hide: ${ 'part' if str(sync) == 'False' else 'none' }
- id: grid
  label: Input
  dtype: enum
  default: 'False'
  options: ['False', 'True', '"rotated"']
  option_labels: [Time samples, Resource grids, Grids with symbol phase]
  hide: ${ 'part' if str(grid) == 'False' else 'none' }
- id: start_slot
  label: Start Slot
  dtype: int
  default: '0'
  hide: ${ 'part' if str(sync) == 'True' and hasattr(frame, 'schedule') else 'all' }
- id: datatype
  label: Input Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
  hide: part
- id: threads
  label: Threads
  dtype: int
  default: '0'
  hide: part
- id: max_latency
  label: Max Latency (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if max_latency else 'part' }

inputs:
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }
  optional: >-
    ${ not mamimo.check_block(mamimo.receiver, frame, antennas, method, settings, threads=1,
    sync=eval(sync), grid=eval(grid), start_slot=start_slot) }
- id: grants
  domain: message
  optional: true
  hide: ${ not (hasattr(frame, 'schedule') and frame.schedule.live) }

outputs:
- id: pdus
  domain: message
  optional: true
- id: probe
  domain: message
  optional: true

asserts:
- ${ 0 <= threads <= 64 }
- ${ 0 <= max_latency <= 10 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.receiver(${frame}, ${antennas}, ${method}, ${settings},
        datatype='${datatype}', threads=${threads}, sync=${sync},
        grid=${grid}, start_slot=${start_slot}, max_latency=${max_latency})
  callbacks:
  - mamimo.try_setter(self.${id}.set_method, ${method}, ${settings})

documentation: |-
  The whole receiver: samples in, payloads out.

  Input: one vector of antennas for each sample. The first sample is the first of slot 0, unless a frame_start tag says otherwise; for a radio or a raw capture, set Synchronise.
  grants: appears when the Frame's Schedule is live. It takes a dict of a grant's keys, or lines of JSON.
  Output: one PDU for each frame and user, or for each grant, with frame, slot, user, bits, crc and sinr_db.
  probe: for a Symbol Probe or a Channel Probe.

  Receiver: any name that `mamimo receive --receiver` takes. auto is miced for coded OFDM and 5G, lmmse without a code, and fse for FBMC.
  Settings: a dict of what `--set` takes, such as {'estimator': 'ls'}.
  Synchronise: does the work of a Synchroniser on the way, which costs far less. Leave it off behind that block.
  Input: resource grids have one vector for each subcarrier of each symbol, from the lowest, as a radio unit delivers them. Those from a plain FFT still have the symbol phase of carrier_frequency. Grids need Synchronise off.
  Start Slot: of the places in a schedule that the samples fit, the nearest to this is taken.
  Threads: frames that are received at once; 0 is one for each core, up to 8.
  Max Latency: to stay within it, the receiver leaves out feedback and then whole frames of a live source. With 0 it does so only before an Array Source would overflow. A file loses nothing, unless a Throttle paces it.

  Receiver and Settings can change while it runs, between two frames; the other parameters cannot.

file_format: 1
