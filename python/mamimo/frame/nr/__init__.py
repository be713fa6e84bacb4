"""The 5G uplink: its carrier, grants, DMRS and schedules."""
