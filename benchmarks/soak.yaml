extends: nici
arrays:
  A3:
    archon: {standin: true, acf: standin.acf, profile: sta, load: true}
