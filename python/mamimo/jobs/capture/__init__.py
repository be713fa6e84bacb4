"""Takes a capture as it was made: tries a few frames, repairs what it can, and explains the rest."""
