"""The one connection to an STA Archon. It is kept here, so that frames never pass the IOC."""
