"""Print the requirements of the tests, with each library that has a lowest version pinned to it."""

import re
import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    groups = [project["dependencies"], *(extras[name] for name in extras if name != "bench")]
    for line in (line for group in groups for line in group if not line.startswith("polylsq")):
        print(re.sub(r">=([^,]+).*", r"==\1", line))
