"""What `calibrate` tells of its fits."""
