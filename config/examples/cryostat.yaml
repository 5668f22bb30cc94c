# NICI with the PVs of cryostat.py, which lies beside this file: NICI:cryo:temperature and so on.
extends: nici
pvgroups:
  - {class: "cryostat:Cryostat", prefix: "cryo:"}
header_pvs:
  DETTEMP: "NICI:cryo:temperature"
