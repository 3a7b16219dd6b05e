"""Position logs: sightings of devices and targets, and the worlds that replay them."""
