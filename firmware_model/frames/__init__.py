"""Pack coded samples into the frames or reports that the radio sends."""
