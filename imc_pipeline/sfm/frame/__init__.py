"""The frame of a model: that of known poses or positions, of GPS, or of the model before it."""
