"""Users' files, turned into canonical events, catalogue, exposures and rules."""
