"""A receiver made of the user's own NumPy functions or C++ plug-ins."""
