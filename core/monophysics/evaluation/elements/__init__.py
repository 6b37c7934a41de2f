"""The truth's simulator: explicit hexahedral finite elements. It shares no code with the fit's."""
