"""How each tick shares the load among the devices, within the limits of the site."""
