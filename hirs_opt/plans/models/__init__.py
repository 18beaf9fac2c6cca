"""The editable models of a network, one for each method."""
