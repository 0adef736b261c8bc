"""Read, resample and filter a recording in blocks, so that memory stays bounded."""
