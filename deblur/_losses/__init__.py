"""The smooth part f of the objective."""
