"""What every part uses: array types, checked settings, text and array files, the terminal."""
