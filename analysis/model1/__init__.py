"""Model I of Ramilli et al.: gain and crosstalk from the moments of a scan's spectra."""
