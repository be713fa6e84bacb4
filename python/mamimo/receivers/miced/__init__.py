"""MICED: iterative channel estimation and LDPC decoding."""
