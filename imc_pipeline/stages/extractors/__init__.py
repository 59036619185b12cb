"""Each module builds a `Detector` from an `ExtractConfig` and a device."""
