"""FleetPlus, the default sketch for a stream without a window."""
