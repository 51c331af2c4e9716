"""What Fleet2, Fleet3 and FleetPlus share: an estimate that is added up as edges arrive."""
