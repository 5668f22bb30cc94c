# How each family of Archon timing scripts is driven. docs/reference/archon-scripts.md has the keys.
sta:
  idle:
    ContinuousExposures: 0
    Exposures: 0
    StopExposure: 0
    ExternalTrigger: 0
    PauseExposure: 0
    Retime: 0
  start: [IntMS=time, "IntMul?=multiplier", Exposures=1]
  read_now: [StopExposure=1]
  # Of the scripts that we know, only standin.acf has these.
  pause: [PauseExposure=1]
  resume: [PauseExposure=0]
  retime: [IntMS=time, Retime=1]

sdss-lvm:
  idle: &sdss {ContinuousExposures: 0, Exposures: 0, ReadOut: 0, AbortExposure: 0, AutoFlush: 1}
  # Its flush loop does not end by itself, so the script is held and started again.
  start: [HOLDTIMING, AutoFlush=0, IntCS=time, ReadOut=1, Exposures=1, RELEASETIMING]
  finish: [AutoFlush=1]
  read_now: [AbortExposure=1]

sdss-boss:
  idle: *sdss
  start: [HOLDTIMING, AutoFlush=0, IntMS=time, ReadOut=1, Exposures=1, RELEASETIMING]
  finish: [AutoFlush=1]
  read_now: [AbortExposure=1]

hispec:
  nondestructive: true
  idle:
    Expose: 0
    Abort: 0
    freerun: 0
    prv_flag_reset: 0
    mode_UTR_GR: 0
    mode_RX: 0
    mode_RXR: 0
    mode_Guiding: 0
    mode_PermanentReset: 0
    mode_EnhancedRollingReset: 0
  start: [Start=1, mode_UTR_RR=1, longexposure=0, exptime=time, Expose=frames]
