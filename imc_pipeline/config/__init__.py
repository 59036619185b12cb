"""The settings: their schema, their layers, and what to say of a wrong one."""
