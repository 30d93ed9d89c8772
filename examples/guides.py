"""Follow the manual's guides, and renew their pictures and the output that they quote."""

import contextlib
import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

FOLDER = Path(__file__).parents[1] / "docs" / "guides"
GUIDES = sorted(page.stem for page in FOLDER.glob("*.md"))
# A block of code and, if a `text` block comes right after it, the output that the guide quotes.
_STEP = re.compile(r"(?P<block>```(?P<language>python|sh)\n(?P<code>.*?)```\n)(?P<quote>\n```text\n.*?```\n)?", re.S)


def _output_of(language: str, code: str, names: dict[str, Any]) -> str:
    if language == "sh":
        return subprocess.run(["bash", "-ec", code], stdout=subprocess.PIPE, text=True, check=True).stdout
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def follow(guide: str, scratch: Path) -> str:
    """Run a guide's code in `scratch`, and return its text with today's output in place of what it quotes."""
    names: dict[str, Any] = {}

    def renewed(step: re.Match[str]) -> str:
        output = re.sub(r"(?m) +$", "", _output_of(step["language"], step["code"], names))
        return step["block"] + (f"\n```text\n{output}```\n" if step["quote"] else "")

    with contextlib.chdir(scratch):
        return _STEP.sub(renewed, (FOLDER / f"{guide}.md").read_text())


def main() -> None:
    for guide in sys.argv[1:] or GUIDES:
        with tempfile.TemporaryDirectory() as scratch:
            (FOLDER / f"{guide}.md").write_text(follow(guide, Path(scratch)))
            for picture in Path(scratch).glob("*.png"):
                small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
                small.save(FOLDER / picture.name, optimize=True)


if __name__ == "__main__":
    main()
