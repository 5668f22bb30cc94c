# One LSST ITL CCD on a REB: what differs from the E2V one.
format: 1
extends: lsst-e2v

arrays:
  A1:
    program: itl.seq
    detector:
      vendor: ITL
      ramp_ns: 620
      wiring:
        rows: 2000
        columns: 509
        prescan: 3
        upper_flip_x: true
        parallel: [8, 9, 10]
        serial: [4, 6, 5]
