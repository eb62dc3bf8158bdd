"""What small-noise theory says of a problem and its score. Nothing here simulates."""
