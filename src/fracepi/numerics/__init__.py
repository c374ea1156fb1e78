"""Operators, memory kernels and steppers. Knows no epidemic."""
