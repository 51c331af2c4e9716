"""FleetRecent, the default sketch for windows."""
