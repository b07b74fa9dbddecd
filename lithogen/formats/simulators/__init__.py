"""The files of simulators and calibration programs, from which `points.flow` takes flow data."""
