id: mamimo_soapy_source
label: Soapy Array Source
category: '[Massive MIMO]/Sources and Sinks'
flags: [python, throttle]

parameters:
- id: device
  label: Device
  dtype: string
  default: ''
- id: antennas
  label: Antennas
  dtype: int
  default: '2'
- id: sample_rate
  label: Sample Rate (Hz)
  dtype: real
  default: frame.sample_rate
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: 3.5e9
- id: gain
  label: Gain (dB)
  dtype: real
  default: '20'
- id: clock
  label: Clock Source
  dtype: string
  default: ''
  hide: ${ 'none' if clock else 'part' }
- id: time
  label: Time Source
  dtype: string
  default: ''
  hide: ${ 'none' if time else 'part' }
- id: port
  label: Connector
  dtype: string
  default: ''
  hide: ${ 'none' if port else 'part' }
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if bandwidth else 'part' }
- id: lo_offset
  label: LO Offset (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if lo_offset else 'part' }
- id: datatype
  label: Output Type
  dtype: enum
  default: cf32
  options: [cf32, ci16, ci8]
  option_labels: [Complex float32, Complex int16, Complex int8]
  option_attributes:
    port: [complex, sc16, sc8]
  hide: part

outputs:
- label: samples
  domain: stream
  dtype: ${ datatype.port }
  vlen: ${ antennas }

asserts:
- ${ 1 <= antennas <= 256 }
- ${ sample_rate > 0 }
- ${ frequency > 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.soapy_source(${device}, ${antennas}, ${sample_rate}, ${frequency}, gain=${gain},
        clock=${clock}, time=${time}, port=${port}, datatype='${datatype}',
        bandwidth=${bandwidth}, lo_offset=${lo_offset})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  A radio's first channels as antenna vectors, all with the same settings. For other settings, use GNU Radio's own source and an Antenna Interleaver.

  Output: one vector of antennas for each sample, with a tag at each overflow. Connect it to a Synchroniser.

  Device: SoapySDR device arguments, such as driver=lime.
  Sample Rate: the run stops with a message if the radio cannot make it exactly.
  Clock Source, Time Source: such as external or gpsdo; empty leaves the radio's own.
  Connector: such as RX2.
  Bandwidth: of the analogue filter; 0 spans the sampled band.
  LO Offset: moves the oscillator's leakage so far from the centre.

file_format: 1
