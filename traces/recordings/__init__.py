"""EEG recordings: the type, its readers, a writer, resampling and a synthetic source."""
