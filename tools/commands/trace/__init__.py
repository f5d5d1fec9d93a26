"""Loss traces: measuring a channel or a recording, and its report."""
