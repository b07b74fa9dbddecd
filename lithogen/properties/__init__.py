"""The rock within each facies: porosity, permeability, conductivity and any other log."""

from lithogen.properties.members import member_properties, property_names

__all__ = ["member_properties", "property_names"]
