# NICI's two Aladdin III arrays. docs/reference/configuration.md explains each key, and
# docs/reference/detectors.md gives the source of each figure.
format: 1
name: NICI
prefix: "NICI:"
header:
  TELESCOP: Gemini-South
  OBSERVAT: Gemini-South
  OBSCLASS: science
  DICHROIC: H-50/50_G5701
  CRMODE: FIXED

arrays:
  A1: &array
    channel: R
    filter: Ks_G0705
    program: aladdin.seq
    detector: &aladdin
      kind: aladdin
      wiring:
        size: 1024
        quadrants:
          - {flip_x: false, flip_y: true}
          - {flip_x: true, flip_y: true}
          - {flip_x: false, flip_y: false}
          - {flip_x: true, flip_y: false}
        row_sync: 0
        row_phases: [1, 2]
        row_select: 3
        row_deselect: 4
        column_sync: 5
        column_phases: [7, 6]
        global_reset: 8
        row_reset: 9
      gain_e_per_adu: 4.0
      read_noise_e: 50
      reset_noise_e: 100
      dark_e_per_s: 0.2
      bias_adu: 6000
      bias_pattern_adu: 40
      output_offset_adu: 150
      response_spread: 0.01
      odd_row_response: 1.0
      hot_pixel_share: 0.0005
      hot_pixel_e_per_s: 200
      gamma_per_e: 2.47e-7
      eta_per_e2: 3.07e-12
      well_e_per_volt: 300000
      well_biases: [VDDUC, VDETCOM]
      cosmic_rays_per_s: 0.5
      cosmic_ray_e: 3000
      sky_e_per_s: 100
      stars_per_megapixel: 200
      pattern_seed: 1
    biases:
      VDETCOM: {volts: -3.4, low: -4.2, high: -3.0, engineering: false}
      VDDUC: {volts: -4.0, low: -4.2, high: -3.0, below: VDETCOM}
      VGGCL: {volts: -2.8, low: -4.0, high: 0}
      VDDCL: {volts: -2.8, low: -4.0, high: 0}
      VNROW: {volts: -5.95, low: -6.0, high: 0}
      VNCOL: {volts: -5.95, low: -6.0, high: 0}
      VDDOUT: {volts: -1.5, low: -2.0, high: 0}
      IREF: {volts: -2.0, low: -3.0, high: 0}
      VROWOFF: {volts: -0.5, low: -1.0, high: 0}
      VSSOUT: {volts: 4.5, low: 0, high: 5.0}
  A2:
    <<: *array
    channel: B
    filter: H_G0703
    detector:
      <<: *aladdin
      pattern_seed: 2
