"""Pilot estimators, and the MR, ZF and LMMSE detectors."""
