# The toy detector on a stand-in Archon. Only the controller's keys differ from toy.yaml.
extends: toy.yaml
arrays:
  A1:
    program: null
    archon:
      standin: true
      acf: toy.acf
      load: true
      profile:
        nondestructive: true
        start: [Gap=time, Reads=frames]
        fowler: [Gap=time, Grouped=reads]
