"""The outside world: devices, feeds, users' files and the simulated plant."""
