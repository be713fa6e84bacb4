"""What a receiver sees, as a page and as a live dashboard."""
