"""Model II of Ramilli et al.: the peaks of each spectrum, and a crosstalk cascade fitted to their areas."""
