# A small CCD on a stand-in Archon, which the IOC starts. docs/reference/archon.md has each key.
# For a real controller, give its `host` in place of `standin`, and leave `load` out at first.
format: 1
name: Archon
prefix: "ARCHON:"

arrays:
  A1:
    archon:
      standin: true
      acf: standin.acf
      profile: sta
      load: true
      limits:
        Output drain: [20, 26]
