id: mamimo_uhd_sink
label: UHD Array Sink
category: '[Massive MIMO]/Sources and Sinks'
flags: [python, throttle]

parameters:
- id: device
  label: Device
  dtype: string
  default: ''
- id: frame
  label: Frame
  dtype: raw
  default: frame
  hide: part
- id: channels
  label: Channels
  dtype: int
  default: '1'
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
- id: gain
  label: Gain (dB)
  dtype: real
  default: '0'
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
- id: subdev
  label: Subdevices
  dtype: string
  default: ''
  hide: ${ 'none' if subdev else 'part' }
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
- id: sample_rate
  label: Radio's Rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

inputs:
- label: users
  domain: stream
  dtype: complex
  vlen: ${ channels }

asserts:
- ${ 1 <= channels <= 256 }
- ${ frequency >= 0 }

templates:
  imports: from gnuradio import mamimo
  make: |-
    mamimo.uhd_sink(${device}, ${frame}, ${channels}, ${frequency}, gain=${gain},
        clock=${clock}, time=${time}, port=${port}, subdev=${subdev},
        bandwidth=${bandwidth}, lo_offset=${lo_offset}, sample_rate=${sample_rate})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${gain})

documentation: |-
  Transmits one user on each of a radio's first channels, at the frame's sample rate. This needs a licence for the frequency, or a cable.

  Input: an Uplink Transmitter that has a Level, such as -15.

  Device: UHD device arguments, such as addr=192.168.10.2,master_clock_rate=184.32e6.
  Frequency: there is no default, and 0 stops the run before the radio is opened.
  Clock Source, Time Source: such as external or gpsdo. With a time source the first frame leaves on a frame boundary counted from the PPS, so users on separate radios are in step.
  Connector: such as TX/RX.
  Bandwidth: of the analogue filter; 0 spans the sampled band.
  LO Offset: moves the oscillator's leakage so far from the centre.
  Radio's Rate: a sample rate to resample to, if the radio cannot make the frame's; 0 is the frame's.

file_format: 1
