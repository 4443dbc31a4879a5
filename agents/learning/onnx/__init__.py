"""Agents as ONNX files: `export` writes ours, and `runtime` plays anyone's."""
