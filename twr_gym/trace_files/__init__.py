"""Measured SNRs from users' files."""

from .reader import SAMPLE_TRACE, read_log, read_snr

__all__ = ["SAMPLE_TRACE", "read_log", "read_snr"]
