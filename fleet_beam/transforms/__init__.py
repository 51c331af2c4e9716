"""The public Beam transforms: short chains of labelled steps over `fleet_beam.engine`."""
