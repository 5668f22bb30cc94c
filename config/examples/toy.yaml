# An instrument with a detector kind and a destination of its own, from the files beside this one.
name: TOY
prefix: "TOY:"
detectors: ["toy_detector:DiodeKind"]
destinations: ["toy_destination:NumpyFile"]
arrays:
  A1:
    program: toy.seq
    detector: {kind: diodes, side: 16, gain_e_per_adu: 2, read_noise_e: 3}
