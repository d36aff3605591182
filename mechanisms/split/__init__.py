"""`split` and `unsplit`: routing at the least price integral."""
