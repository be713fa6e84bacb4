"""Finding frames in a stream, and the faults of its antennas."""
