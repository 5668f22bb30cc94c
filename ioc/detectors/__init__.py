"""What the IOC needs of each kind of detector. `kind` is the interface."""
