"""The electronics that clock a detector. `controller` is the interface."""
