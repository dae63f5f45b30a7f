"""Rerun every benchmark, or those that are named, one at a time. It prints their tables as Markdown."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    folder = Path(__file__).parent
    scripts = [path for path in sorted(folder.glob("*.py")) if path.stem not in ("measure", "run_all")]
    failed = []
    for script in [folder / f"{Path(name).stem}.py" for name in sys.argv[1:]] or scripts:
        print(f"\n## {script.name}\n", flush=True)
        if subprocess.run([sys.executable, script], check=False).returncode:
            failed.append(script.name)
    sys.exit(f"These failed: {', '.join(failed)}." if failed else 0)
