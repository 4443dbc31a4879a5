SAMPLE_TRACE=read_snr=None
