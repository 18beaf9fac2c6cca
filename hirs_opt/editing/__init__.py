"""What makes any statement editable, explainable and exportable."""
