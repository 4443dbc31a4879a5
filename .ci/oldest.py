"""Print the oldest version of each dependency that pyproject.toml allows, as pins. Torch is left out.

The extra `onnx` is among them, as its newest releases need a newer NumPy than our oldest.
"""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["onnx"]:
    name, oldest = re.match(r"([\w-]+)>=([\d.]+)", requirement).groups()
    if name != "torch":
        print(f"{name}=={oldest}")
