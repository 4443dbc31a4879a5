"""The import path under which `TraceChannel` was released."""

from .channels import TraceChannel

__all__ = ["TraceChannel"]
