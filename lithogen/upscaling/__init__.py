"""`lithogen.upscale`: an ensemble's rock on a simulator's coarser grid."""
