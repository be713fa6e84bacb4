# The log states the cell, so nothing else is needed.
waveform: nr-pusch
schedule: logged-cell.gnb.txt
