"""The basic and the effective reproduction number, by the next-generation matrix."""
