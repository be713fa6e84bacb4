"""Each algorithm in NumPy: the readable definition, and the oracle for its kernel's tests."""
