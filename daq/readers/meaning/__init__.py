"""What a file's numbers mean: spectra, staircases, I-V curves or traces. Nothing here opens a file."""
