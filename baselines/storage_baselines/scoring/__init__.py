"""How far an agent is from the reference, and where it loses."""
