"""Standard normal draws, addressed by index so that chunks and devices split them freely."""
