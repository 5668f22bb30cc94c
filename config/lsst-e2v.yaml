# One LSST E2V CCD on a REB. docs/reference/configuration.md explains each key, and
# docs/reference/detectors.md gives the source of each figure.
format: 1
name: LSST-REB
prefix: "REB:"

arrays:
  A1:
    program: e2v.seq
    # Acquire follows the first recipe whose mains the loaded program has.
    recipes:
      - [{run: Clear}, {run: IntegrateRead, expose: true}]
      - [{run: Clear}, {run: Integrate, expose: true}, {run: Read}]
      - [{run: Clear}, {expose: true}, {run: Read}]
      - [{run: Clear}, {expose: true}, {run: Acquire}]
      - [{run: Clear}, {expose: true}, {run: RawBias}]
    detector:
      kind: ccd
      vendor: E2V
      wiring:
        rows: 2002
        columns: 512
        prescan: 10
        upper_flip_x: false
        parallel: [8, 9, 10, 11]
        serial: [4, 5, 6]
        reset_gate: 7
        hold_reset: 2
        ramp_down: 1
        ramp_up: 0
        shutter: 16
      gain_e_per_adu: 1.0
      gain_spread: 0.04
      ramp_ns: 610
      read_noise_e: 5
      reset_noise_e: 50
      dark_e_per_s: 0.02
      bias_adu: 22000
      output_offset_adu: 800
      response_spread: 0.005
      full_well_e: 150000
      register_well_e: 400000
      parallel_cti: 1.0e-6
      serial_cti: 2.0e-6
      traps_per_segment: 10
      trap_e_per_pump: 1.0
      sky_e_per_s: 100
      stars_per_megapixel: 12
    biases:
      OD: {volts: 25.0, low: 0, high: 32}
      RD: {volts: 13.0, low: 0, high: 19}
      OG: {volts: 0.0, low: -5, high: 5}
