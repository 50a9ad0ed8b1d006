"""Jobs, the schedule and the sensors, and the resource and instance that they run with."""
