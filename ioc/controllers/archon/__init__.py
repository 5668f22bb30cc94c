"""An STA Archon as a controller, and a stand-in for one."""
