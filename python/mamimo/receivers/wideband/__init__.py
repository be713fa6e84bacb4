"""The channel model over a band that WDRCED and MICED share."""
