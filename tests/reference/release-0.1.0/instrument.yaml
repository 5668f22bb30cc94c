format: 1
extends: nici
prefix: "OLD:"
pvaccess: false
header: {OBSERVAT: Lab}
access: {write: [127.0.0.1]}
arrays:
  A1:
    program: small.seq
    background_reset_s: 2
    detector: {read_noise_e: 30, wiring: {size: 32}}
  A2: null
