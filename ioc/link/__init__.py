"""The IOC's end of the links, and the child processes at the other."""
