# GNIRS's Aladdin III: what differs from one of NICI's. docs/reference/detectors.md gives the sources.
format: 1
extends: nici
name: GNIRS
prefix: "nirs:"
header:
  TELESCOP: Gemini-North
  OBSERVAT: Gemini-North
  ARRAYID: SN7638228.1.2     # DRAGONS looks up the gain, noise and well by it
  DICHROIC: null
  CRMODE: null

arrays:
  A1:
    channel: null
    filter: null
    arcsec_per_pixel: 0.15
    temperature: 30.5
    program: gnirs.seq
    detector:
      gain_e_per_adu: 13.5
      read_noise_e: 110
      dark_e_per_s: 0.15
      odd_row_response: 1.07
    biases:
      VDETCOM: {volts: -3.7}
  A2: null
