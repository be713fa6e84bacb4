"""EM-SP: sparse channel estimation from few pilots."""
