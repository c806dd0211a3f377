"""A simulated plant behind a real Modbus server."""
