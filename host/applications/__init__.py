"""Applications: analyses that turn received EEG into decisions. None of them is a diagnosis."""
