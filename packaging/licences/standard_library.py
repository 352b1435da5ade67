"""The notices of Rust's standard library, taken from the toolchain."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path


def copy_notices(directory: Path) -> None:
    command = [os.environ.get("RUSTC", "rustc"), "--print", "sysroot"]
    documents = Path(subprocess.check_output(command, text=True).strip()) / "share/doc/rust"
    notices = documents / "COPYRIGHT-library.html"
    if not notices.exists():
        sys.exit(f"{notices} is missing; build the package with a toolchain from rustup")
    directory.mkdir()
    shutil.copyfile(notices, directory / notices.name)
    # The page names the licences of Rust's own files, but does not give their texts.
    words = set(re.findall(r"[\w.-]+", notices.read_text(encoding="utf-8")))
    for text in (documents / "licenses").iterdir():
        if text.stem in words:
            shutil.copyfile(text, directory / text.name)
