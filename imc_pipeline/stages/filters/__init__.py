"""Each module builds a `Filter` from a `FilterConfig` and a device."""
