"""The Flow Cytometry Standard, versions 2.0 to 3.2, as instruments write it."""
