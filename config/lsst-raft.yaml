# Nine E2V CCDs, in the slots S00 to S22. A put to REB:Acquire reads them all into one file.
format: 1
extends: lsst-e2v
name: LSST-Raft

arrays:
  A1: {program: e2v.seq}
  A2: {like: A1, detector: {pattern_seed: 2}}
  A3: {like: A1, detector: {pattern_seed: 3}}
  A4: {like: A1, detector: {pattern_seed: 4}}
  A5: {like: A1, detector: {pattern_seed: 5}}
  A6: {like: A1, detector: {pattern_seed: 6}}
  A7: {like: A1, detector: {pattern_seed: 7}}
  A8: {like: A1, detector: {pattern_seed: 8}}
  A9: {like: A1, detector: {pattern_seed: 9}}
