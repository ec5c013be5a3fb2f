"""Other programs' files: spectra, single shots, staircases, I-V curves and scope traces."""
