"""The picture and the files of one plane wave, for `dh2 scatter` and `dh2 demo`."""
