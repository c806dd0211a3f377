"""The equipment as it is wired: what each device is seen to do, what it is told, and its faults."""
