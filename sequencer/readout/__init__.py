"""What clock lines do to a detector, apart from any charge: shared by the IOC and the emulator."""
