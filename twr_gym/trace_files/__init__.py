"""Measured SNRs from users' files."""

from .reader import SAMPLE_TRACE, read_snr

__all__ = ["SAMPLE_TRACE", "read_snr"]
